"""Usage: report.py FOLDER JOB"""

from mesokin.pipeline.job import run_job
from mesokin.report import write_report

run_job(write_report)
