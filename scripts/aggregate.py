"""Usage: aggregate.py FOLDER JOB"""

from mesokin.pipeline.job import job

with job() as (layout, name):
    from mesokin.pipeline.aggregate import aggregate

    aggregate(layout, name)
