"""Usage: simulate.py FOLDER JOB"""

from mesokin.pipeline.job import run_job
from mesokin.pipeline.simulate import simulate_pack

run_job(simulate_pack)
