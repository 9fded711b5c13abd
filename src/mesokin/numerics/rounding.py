"""How far rounding may move a formula, to first order, as another formula."""

from collections.abc import Sequence

from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import LEAVES, STEPS, Formulas

NEGLIGIBLE = 1e-13
"""A law that is negative by less than this share of its scale is taken as 0."""
_EQUAL_WITHIN = 2.0**-50


class Scales:
    """A node's rounding error is a few units in the last place of its scale."""

    def __init__(self, formulas: Formulas) -> None:
        self.builder = builder = Builder()
        self._zero = builder.constant(0)
        self._scales: dict[int, int] = {}
        self._timed: set[int] = set()
        self.places: list[int] = []
        """Where each of the formulas' nodes is in the builder."""
        for operation, arguments in formulas.graph:
            if operation == "constant":
                node = builder.constant(formulas.constants[arguments[0]])
            elif operation in LEAVES:
                node = builder.leaf(operation, arguments[0])
            else:
                node = self._apply(operation, [self.places[index] for index in arguments])
            if operation == "time":
                self._timed.add(node)
            self.places.append(node)
            self._scales[node] = self._scale(node) if node not in self._scales else self.of(node)

    def of(self, node: int) -> int:
        return self._scales.get(node, self._zero)

    def _apply(self, operation: str, arguments: list[int]) -> int:
        is_timed = not self._timed.isdisjoint(arguments)
        if operation == "equal" and is_timed and self._may_step_over(*arguments):
            node = self._nearly_equal(*arguments)
        else:
            node = self.builder.apply(operation, *arguments)
        if is_timed:
            self._timed.add(node)
        return node

    def _may_step_over(self, left: int, right: int) -> bool:
        """Whether equality may fall between two floating-point times, as in sin(time) == 0."""
        moving = [n for n in (left, right) if n in self._timed and self.of(n) != self._zero]
        return len(moving) > 1 or any(self.builder.node(n).operation != "time" for n in moving)

    def _nearly_equal(self, left: int, right: int) -> int:
        apply = self.builder.apply
        scale = self._sum(self.of(left), self.of(right))
        margin = apply("multiply", self.builder.constant(_EQUAL_WITHIN), scale)
        not_above = apply("less_equal", apply("subtract", left, right), margin)
        not_below = apply("less_equal", apply("subtract", right, left), margin)
        node = apply("multiply", not_above, not_below)
        self._scales[node] = self._zero
        return node

    def _size(self, node: int) -> int:
        apply = self.builder.apply
        negated = apply("subtract", self._zero, node)
        return apply("choose", apply("less", node, self._zero), negated, node)

    def _sum(self, first: int, second: int) -> int:
        if self._zero in (first, second):
            return second if first == self._zero else first
        return self.builder.apply("add", first, second)

    def _times(self, scale: int, factor: int) -> int:
        if scale == self._zero:
            return scale
        return self.builder.apply("multiply", scale, self._size(factor))

    def _scale(self, node: int) -> int:
        operation, arguments = self.builder.node(node)
        if operation in ("count", *STEPS):
            return self._zero
        if operation in LEAVES:
            return self._size(node)
        scales = [self.of(argument) for argument in arguments]
        if operation == "choose":
            return self.builder.apply("choose", arguments[0], *scales[1:])
        if operation in ("add", "subtract"):
            return self._sum(*scales)
        if operation == "multiply":
            left, right = arguments
            return self._sum(self._times(scales[0], right), self._times(scales[1], left))
        # What these functions inherit matters near their zeros, where it outweighs their size.
        inherited = self._zero
        if operation == "divide":
            inherited = self.builder.apply("divide", scales[0], self._size(arguments[1]))
        elif operation == "log":
            inherited = self.builder.constant(1)
        elif operation in ("sin", "cos", "tan", "sinh", "arcsin", "arcsinh", "arctanh"):
            inherited = scales[0]
        return self._sum(self._size(node), inherited)


def with_scales(formulas: Formulas, roots: Sequence[int]) -> tuple[Formulas, tuple[int, ...]]:
    """Formulas for the roots and then for their scales, and the places of all these."""
    scales = Scales(formulas)
    values = [scales.places[root] for root in roots]
    return scales.builder.finish([*values, *map(scales.of, values)])
