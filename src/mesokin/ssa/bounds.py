"""The range of a formula over a span of time, by the interval arithmetic that thinning uses."""

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import Laws
from mesokin.numerics.formulas import LEAVES, needed


def range_in_time(laws: Laws, root: int, counts: Floats, edges: Floats) -> Floats:
    """A lower and an upper bound between each two neighbouring times, for fixed counts."""
    from mesokin.ssa.codegen.interpreter.arithmetic import apply_over
    from mesokin.ssa.codegen.interpreter.program import CODES

    graph = laws.formulas.graph
    sources = {"constant": laws.formulas.constants, "count": counts, "variable": laws.variables}
    nodes = needed(graph, [root])
    ranges = np.zeros((len(edges) - 1, root + 1, 2))
    for span, bounds in enumerate(ranges):
        for node in nodes:
            operation, arguments = graph[node]
            if operation == "time":
                bounds[node] = edges[span : span + 2]
            elif operation in LEAVES:
                bounds[node] = sources[operation][arguments[0]]
            else:
                intervals = [tuple(bounds[argument]) for argument in (3 * arguments)[:3]]
                with np.errstate(all="ignore"):
                    bounds[node] = apply_over(CODES[operation], *intervals)
    return ranges[:, root]
