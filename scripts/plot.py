"""Usage: plot.py FOLDER JOB"""

from mesokin.pipeline.job import run_job
from mesokin.pipeline.plot import plot

run_job(plot)
