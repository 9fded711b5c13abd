"""Usage: simulate.py FOLDER JOB"""

from mesokin.pipeline.job import job

with job() as (layout, name):
    from mesokin.pipeline.simulate import simulate_pack

    simulate_pack(layout, name)
