"""A network's formulas, which read counts, as MathML that reads concentrations."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mesokin import limits
from mesokin.formats.sbml.library import libsbml
from mesokin.numerics.formulas import Formulas

_MOST_ELEMENTS, _MOST_DEPTH = limits.FORMULA_ELEMENTS - 100, 100
"""Of one formula, so that the file can be read again."""
_ROUNDING = 1e-11
"""A network's constants have 12 digits."""

_KINDS = {
    "add": libsbml.AST_PLUS,
    "subtract": libsbml.AST_MINUS,
    "multiply": libsbml.AST_TIMES,
    "divide": libsbml.AST_DIVIDE,
    "log": libsbml.AST_FUNCTION_LN,
    "less": libsbml.AST_RELATIONAL_LT,
    "less_equal": libsbml.AST_RELATIONAL_LEQ,
    "equal": libsbml.AST_RELATIONAL_EQ,
    "unequal": libsbml.AST_RELATIONAL_NEQ,
    "and": libsbml.AST_LOGICAL_AND,
    "or": libsbml.AST_LOGICAL_OR,
    "not": libsbml.AST_LOGICAL_NOT,
    "number": libsbml.AST_REAL,
    "name": libsbml.AST_NAME,
    "time": libsbml.AST_NAME_TIME,
}
"""Any other is a function of its own name."""
_TRUTHS = ("less", "less_equal", "equal", "unequal", "and", "or", "not")


class Tree(NamedTuple):
    kind: str
    value: Any = None
    """Of a number or a name."""
    arguments: tuple["Tree", ...] = ()
    elements: int = 1
    depth: int = 1

    def to_libsbml(self) -> Any:
        """Node by node, since a formula parser would take a species `pi` for the number."""
        kind = _KINDS.get(self.kind) or getattr(libsbml, f"AST_FUNCTION_{self.kind.upper()}")
        node = libsbml.ASTNode(kind)
        if self.kind == "number":
            node.setValue(float(self.value))
        elif self.value:
            node.setName(self.value)
        for argument in self.arguments:
            node.addChild(argument.to_libsbml())
        return node


def number(value: float) -> Tree:
    return Tree("number", value)


def symbol(name: str) -> Tree:
    return Tree("name", name)


def operation(kind: str, *arguments: Tree) -> Tree:
    elements = 3 + sum(each.elements for each in arguments)
    return Tree(kind, None, arguments, elements, 2 + max(each.depth for each in arguments))


def _is(tree: Tree, value: float) -> bool:
    return tree.kind == "number" and tree.value == value


def _number(tree: Tree) -> Tree:
    """SBML keeps truths and numbers apart, where a network's truths are 0 and 1."""
    return operation("piecewise", number(1), tree, number(0)) if tree.kind in _TRUTHS else tree


def _truth(tree: Tree) -> Tree:
    return tree if tree.kind in _TRUTHS else operation("unequal", tree, number(0))


def _choice(condition: Tree, yes: Tree, no: Tree) -> Tree:
    if yes.kind in _TRUTHS and _is(no, 0):
        return operation("and", condition, yes)
    if _is(yes, 1) and no.kind in _TRUTHS:
        return operation("or", condition, no)
    return operation("piecewise", _number(yes), condition, _number(no))


def _applied(kind: str, first: Tree, *others: Tree) -> Tree:
    if kind == "choose":
        return _choice(_truth(first), *others)
    if kind == "equal" and first.kind in _TRUTHS and _is(others[0], 0):
        return operation("not", first)
    if kind == "subtract" and _is(first, 0):
        return operation(kind, _number(others[0]))
    if kind == "gamma":
        return operation("factorial", operation("subtract", _number(first), number(1)))
    return operation(kind, *map(_number, (first, *others)))


def factored(tree: Tree) -> tuple[float, Tree]:
    """The number in front, and the rest."""
    if tree.kind == "multiply" and tree.arguments[0].kind == "number":
        return tree.arguments[0].value, tree.arguments[1]
    return 1, tree


def _scaled(factor: float, tree: Tree) -> Tree:
    if tree.kind == "number":
        return number(factor * tree.value)
    own, rest = factored(tree)
    if math.isclose(own * factor, 1, rel_tol=_ROUNDING):
        return rest
    return operation("multiply", number(own * factor), rest)


class Trees:
    """Each node of a graph, written out."""

    def __init__(
        self,
        formulas: Formulas,
        species: Sequence[str],
        omega: Sequence[float],
        variables: Sequence[str],
        define: Callable[[Tree], str],
    ) -> None:
        """`define` gives an id to a part of a formula that is too large to be written whole."""
        self._graph, self._species, self._omega = formulas.graph, species, omega
        self._trees: list[Tree] = []
        for kind, arguments in formulas.graph:
            if kind == "constant":
                tree = number(formulas.constants[arguments[0]])
            elif kind == "count":
                tree = _scaled(omega[arguments[0]], symbol(species[arguments[0]]))
            elif kind == "variable":
                tree = symbol(variables[arguments[0]])
            elif kind == "time":
                tree = Tree("time", "time")
            else:
                tree = self._concentration(kind, arguments) or self._whole(kind, arguments, define)
            self._trees.append(tree)

    def _concentration(self, kind: str, arguments: Sequence[int]) -> Tree | None:
        """The species' id, if the operation turns its count into just that."""
        if kind not in ("divide", "multiply"):
            return None
        (count, scale), power = (arguments, 1) if kind == "divide" else (arguments[::-1], -1)
        leaf, (index, *_) = self._graph[count]
        if leaf != "count" or self._trees[scale].kind != "number":
            return None
        is_omega = math.isclose(
            self._trees[scale].value, self._omega[index] ** power, rel_tol=_ROUNDING
        )
        return symbol(self._species[index]) if is_omega else None

    def _whole(self, kind: str, arguments: Sequence[int], define: Callable[[Tree], str]) -> Tree:
        while True:
            tree = _applied(kind, *(self._trees[each] for each in arguments))
            if tree.elements <= _MOST_ELEMENTS and tree.depth <= 2 * _MOST_DEPTH:
                return tree
            largest = max(arguments, key=lambda each: self._trees[each].elements)
            self._trees[largest] = symbol(define(self.number(largest)))

    def number(self, node: int, factor: float = 1) -> Tree:
        tree = _number(self._trees[node])
        return tree if factor == 1 else _scaled(factor, tree)

    def truth(self, node: int) -> Tree:
        return _truth(self._trees[node])
