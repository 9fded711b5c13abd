"""Usage: conclude.py FOLDER JOB"""

from mesokin.pipeline.job import job

with job() as (layout, name):
    from mesokin.pipeline.conclude import conclude

    conclude(layout, name)
