"""Small networks with laws, from formulas in Python's syntax, which are parsed and never run."""

import ast
from dataclasses import replace

import numpy as np

from mesokin.network import Network
from mesokin.network.laws import Assignment, Event, Laws, Names
from mesokin.numerics.builder import Builder

OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.BitAnd: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Eq: "equal",
}


def network_of(species, reactions=(), observables=(), events=(), variables=None):
    """Reactions are (net changes, law). Events are (trigger, assignments[, options])."""
    builder, names, variables = Builder(), list(species), variables or {}
    leaves = {name: ("count", index) for index, name in enumerate(names)}
    leaves |= {name: ("variable", index) for index, name in enumerate(variables)}
    leaves["t"] = ("time", 0)

    def build(tree):
        match tree:
            case ast.Constant(value):
                return builder.constant(value)
            case ast.Name(name):
                return builder.leaf(*leaves[name])
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return builder.apply(OPERATORS[type(operator)], build(left), build(right))
        return builder.apply(tree.func.id, *map(build, tree.args))

    def node(text):
        return build(ast.parse(str(text), mode="eval").body)

    def event(trigger, assignments, options=None):
        made = tuple(Assignment(*leaves[name], node(text)) for name, text in assignments.items())
        given = {k: v if isinstance(v, bool) else node(v) for k, v in (options or {}).items()}
        return Event(node(trigger), made, **given)

    triples = []
    for changes, law in reactions or [({}, 0)]:
        net = {names.index(name): amount for name, amount in changes.items()}
        used = [index for index, amount in net.items() for _ in range(-amount)]
        triples.append((1 if isinstance(law, str) else law, used, net))
    written = {index: law for index, (_, law) in enumerate(reactions) if isinstance(law, str)}
    laws = Laws(
        builder.finish([])[0],
        tuple(written),
        tuple(map(node, written.values())),
        tuple(map(node, observables)),
        tuple(event(*each) for each in events),
        np.array([*variables.values()], dtype=float),
        Names(tuple(names)),
    )
    network = Network.from_reactions(triples, list(species.values()))
    return replace(network, laws=laws.finished(builder))
