"""Usage: conclude.py FOLDER JOB"""

from mesokin.pipeline.conclude import conclude
from mesokin.pipeline.job import run_job

run_job(conclude)
