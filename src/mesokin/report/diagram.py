"""The places of a pathway's boxes and arrows in its drawing, in pixels."""

from collections import defaultdict
from itertools import zip_longest
from typing import NamedTuple

from mesokin.report.findings import Diagram

BOX_WIDTH, BOX_HEIGHT = 170, 44
_LANE, _LEVEL, _MARGIN = 330, 100, 40
_LONGEST = 22
"""Letters in a box."""


class Box(NamedTuple):
    x: float
    y: float
    """Of its centre."""
    name: str
    correction: str
    kind: str
    """Its row's `affected`, or `outside` for where molecules come from and go."""


class Arrow(NamedTuple):
    path: str
    x: float
    y: float
    """Of its label."""
    labels: list[str]
    is_reversible: bool


class Layout(NamedTuple):
    left: float
    width: float
    height: float
    boxes: list[Box]
    arrows: list[Arrow]


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def _places(children: dict[int, list[int]], roots: list[int]) -> dict[int, tuple[int, int]]:
    """Each node's lane and level. A node's first new child goes on in its lane."""
    levels: dict[int, int] = {}
    tree: dict[int, list[int]] = defaultdict(list)
    starts: list[int] = []
    for root in roots:
        if root in levels:
            continue
        levels[root], queue = int(bool(starts)), [root]
        starts.append(root)
        for node in queue:
            tree[node] = [child for child in children[node] if child not in levels]
            levels |= dict.fromkeys(tree[node], levels[node] + 1)
            queue += tree[node]
    places: dict[int, tuple[int, int]] = {}

    def place(node: int, lane: int) -> int:
        """Returns the next free lane."""
        places[node], free = (lane, levels[node]), lane
        for child in tree[node]:
            free = place(child, free)
        return max(free, lane + 1)

    free = 0
    for root in starts:
        free = place(root, free)
    return places


def _arrow(start: Box, end: Box, labels: list[str], is_reversible: bool) -> Arrow:
    half_width, half_height = BOX_WIDTH / 2 + 2, BOX_HEIGHT / 2 + 2
    if end.y - start.y == _LEVEL:
        aside = (end.x > start.x) - (end.x < start.x)
        x0, x1 = start.x + aside * half_width * 0.8, end.x - aside * half_width * 0.5
        path = f"M{x0} {start.y + half_height}L{x1} {end.y - half_height}"
        x = (x0 + x1) / 2 + (8 if not aside else 40)
        y = (start.y + end.y) / 2 - 8 * aside
    elif start.x != end.x:
        side = half_width if end.x > start.x else -half_width
        lift = 8 if side > 0 else -8
        path = f"M{start.x + side} {start.y + lift}L{end.x - side} {end.y + lift}"
        x, y = (start.x + end.x) / 2 - 30, (start.y + end.y) / 2 + 2.5 * lift
    else:
        bulge = 40 + abs(end.y - start.y) / 8
        x, y = start.x - half_width, (start.y + end.y) / 2
        path = f"M{x} {start.y}C{x - bulge} {start.y} {x - bulge} {end.y} {x} {end.y}"
        x -= 0.75 * bulge - 6
    return Arrow(path, x, y + 4 - 7 * (len(labels) - 1), labels, is_reversible)


def lay_out(diagram: Diagram) -> Layout:
    """Nodes are the substrates, the input, and each product of theirs that leaves the system."""
    names, source = diagram["substrates"], len(diagram["substrates"])
    labels: dict[tuple[int, int], list[str]] = {(source, 0): []}
    reversible = set()
    exits: dict[tuple[int, str], int] = {}
    for step, name in zip_longest(diagram["steps"], diagram.get("products", ())):
        substrate, product, enzyme, is_reversible, inhibitor = step
        if product < 0:
            product = exits.setdefault((substrate, name or "out"), source + 1 + len(exits))
        edge = (substrate, product)
        labels.setdefault(edge, []).append(_short(enzyme))
        labels[edge] += [f"inhibited by {_short(names[inhibitor])}"] * (inhibitor >= 0)
        reversible |= {edge} if is_reversible else set()
    children: dict[int, list[int]] = defaultdict(list)
    for start, end in labels:
        children[start].append(end)

    boxes, outside = {}, ["input", *(name for _, name in exits)]
    for node, (lane, level) in _places(children, [source, *range(source)]).items():
        centre = (_MARGIN + BOX_WIDTH / 2 + lane * _LANE, BOX_HEIGHT / 2 + 4 + level * _LEVEL)
        if node < source:
            facts = (_short(names[node]), diagram["corrections"][node], diagram["affected"][node])
        else:
            facts = (_short(outside[node - source]), "", "outside")
        boxes[node] = Box(*centre, *facts)
    arrows = [
        _arrow(boxes[start], boxes[end], texts, (start, end) in reversible)
        for (start, end), texts in labels.items()
    ]
    left = min(0, *(arrow.x - 20 for arrow in arrows))
    right, bottom = (max(sides) for sides in zip(*(box[:2] for box in boxes.values()), strict=True))
    return Layout(left, right + 240 - left, bottom + BOX_HEIGHT, list(boxes.values()), arrows)
