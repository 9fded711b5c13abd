"""Usage: validate.py FOLDER JOB"""

from mesokin.pipeline.job import job

with job() as (layout, name):
    from mesokin.pipeline.validate import validate_all

    validate_all(layout, name)
