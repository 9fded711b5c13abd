"""Usage: plot.py FOLDER JOB"""

from mesokin.pipeline.job import job

with job() as (layout, name):
    from mesokin.pipeline.plot import plot

    plot(layout, name)
