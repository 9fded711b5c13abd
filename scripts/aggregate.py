"""Usage: aggregate.py FOLDER JOB"""

from mesokin.pipeline.aggregate import aggregate
from mesokin.pipeline.job import run_job

run_job(aggregate)
