"""What lanes compute of a model's clock, always in double precision: moving inputs and triggers."""

from typing import NamedTuple

from mesokin.numerics.formulas import Formulas, Graph, Node
from mesokin.ssa.codegen.program import cheapened, specialised, with_inputs
from mesokin.ssa.codegen.ranges import DOUBLE, constant_at, ranges
from mesokin.ssa.timing import Inputs, Timing

_QUICK_IN_TIME = ("sin", "cos", "tanh")
"""Lanes have their own of these, whose error is a few roundings of 1 and of the argument."""


class Roots(NamedTuple):
    """The graph's variables are the fixed inputs."""

    graph: Graph
    nodes: tuple[int, ...]


class ClockProgram(NamedTuple):
    n_fixed: int
    moving: Roots
    triggers: Roots


def _quickened(formulas: Formulas) -> Graph:
    return tuple(
        node._replace(operation=f"quick_{node.operation}")
        if node.operation in _QUICK_IN_TIME
        else node
        for node in specialised(formulas, ranges(formulas, DOUBLE))
    )


def _as_interpreted(formulas: Formulas) -> Graph:
    """To the last bit, which may decide a trigger."""
    graph = list(formulas.graph)
    for index, (operation, arguments) in enumerate(graph):
        if operation == "power" and constant_at(formulas, arguments[1]) == 2:
            graph[index] = Node("multiply", (arguments[0], arguments[0]))
        elif operation in ("exp", "log", "power"):
            graph[index] = Node(f"library_{operation}", arguments)
    return tuple(graph)


class ClockTranslation:
    def __init__(self, timing: Timing, inputs: Inputs) -> None:
        laws, places = timing.laws, {node: place for place, node in enumerate(inputs.fixed)}
        # A trigger's fixed input may be a law's moving one too.
        untimed = {node: place for node, place in places.items() if node not in timing.reads_time}
        moving, moving_nodes = cheapened(*with_inputs(laws, inputs.moving, untimed, has_time=True))
        triggers, trigger_nodes = with_inputs(laws, timing.count_triggers, places)
        self.program = ClockProgram(
            n_fixed=len(inputs.fixed),
            moving=Roots(_quickened(moving), moving_nodes),
            triggers=Roots(_as_interpreted(triggers), trigger_nodes),
        )
        self.constants = (moving.constants, triggers.constants)
