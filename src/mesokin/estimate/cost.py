"""What a run will take, from theory alone."""

import math

import numpy as np

from mesokin.estimate.forecast import Cost, forecast_for
from mesokin.estimate.goals import Goal
from mesokin.estimate.run import block_size
from mesokin.network import Floats, Model
from mesokin.ssa import choose

_SECONDS_A_STOP, _SECONDS_A_COUNT = 3e-4, 2e-8


def estimate_cost(model: Model, times: Floats | None, goal: Goal) -> Cost:
    with np.errstate(all="ignore"):
        if times is None:
            return forecast_for(model).steady_cost(goal)
        each, largest = forecast_for(model).course_size(times[-1])
        replicas = goal.likely_replicas
        events = replicas * (each + 10 * len(times))
        affordable = min(goal.max_events / events, 1)
        blocks = math.ceil(affordable * replicas / block_size(model.n_species))
        of_replicas = affordable * replicas * model.n_species * _SECONDS_A_COUNT
        stops = len(times) * (blocks * _SECONDS_A_STOP + of_replicas)
        nanoseconds = 1 + choose(model).nanoseconds
        return Cost(min(events, goal.max_events), events, nanoseconds, largest, stops)
