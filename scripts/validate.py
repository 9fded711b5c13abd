"""Usage: validate.py FOLDER JOB"""

from mesokin.pipeline.job import run_job
from mesokin.pipeline.validate import validate_all

run_job(validate_all)
