"""The places of a pathway's boxes and arrows in its drawing, in pixels."""

from collections import defaultdict
from itertools import zip_longest
from typing import NamedTuple

from mesokin.report.findings import Diagram

BOX_WIDTH, BOX_HEIGHT = 170, 44
_LANE, _LEVEL, _MARGIN = 330, 100, 40
_LETTER = 8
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
    anchor: str = "start"
    """`end` for labels that stand to the left of `x`."""


class Layout(NamedTuple):
    left: float
    width: float
    height: float
    boxes: list[Box]
    arrows: list[Arrow]


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def _places(children: dict[int, list[int]], roots: list[int]) -> dict[int, tuple[int, int]]:
    """Each node's lane and level. A node's first new child goes on in its lane.

    A part that no arrow joins to those before it, such as a cofactor's cycle, goes below them.
    """
    places: dict[int, tuple[int, int]] = {}
    tree: dict[int, list[int]] = {}

    def place(node: int, lane: int, level: int) -> int:
        """Returns the next free lane."""
        places[node], free = (lane, level), lane
        for child in tree[node]:
            free = place(child, free, level + 1)
        return max(free, lane + 1)

    for root in roots:
        if root in places:
            continue
        queue = [root]
        for node in queue:
            tree[node] = [child for child in children[node] if child not in {*places, *queue}]
            queue += tree[node]
        if met := [places[child] for node in queue for child in children[node] if child in places]:
            place(root, 1 + max(lane for lane, _ in places.values()), max(met[0][1] - 1, 1))
        else:
            place(root, 0, 1 + max((level for _, level in places.values()), default=-1))
    return places


def _arrow(start: Box, end: Box, labels: list[str], is_reversible: bool) -> Arrow:
    half_width, half_height = BOX_WIDTH / 2 + 2, BOX_HEIGHT / 2 + 2
    anchor = "start"
    if end.y - start.y == _LEVEL:
        aside = (end.x > start.x) - (end.x < start.x)
        x0, x1 = start.x + aside * half_width, end.x - aside * half_width * 0.5
        y0, y1 = start.y + half_height * (0.2 if aside else 1), end.y - half_height
        path, x, y = f"M{x0} {y0}L{x1} {y1}", x1 + 8, (start.y + end.y) / 2 - 4 * abs(aside)
        x -= 20 * (aside > 0)
    elif start.x != end.x:
        side = half_width if end.x > start.x else -half_width
        lift = 8 if side > 0 else -8
        path = f"M{start.x + side} {start.y + lift}L{end.x - side} {end.y + lift}"
        x, y = (start.x + end.x) / 2 - 30, (start.y + end.y) / 2 + 2.5 * lift
    else:
        bulge = 40 + abs(end.y - start.y) / 8
        x, y = start.x - half_width, (start.y + end.y) / 2
        path = f"M{x} {start.y}C{x - bulge} {start.y} {x - bulge} {end.y} {x} {end.y}"
        x, anchor = x - 0.75 * bulge - 6, "end"
    return Arrow(path, x, y + 4 - 7 * (len(labels) - 1), labels, is_reversible, anchor)


def _escape(box: Box) -> Arrow:
    x, y = box.x + BOX_WIDTH / 2 + 2, box.y - BOX_HEIGHT / 4
    return Arrow(f"M{x} {y}L{x + 36} {y - 16}", x + 42, y - 14, ["escape"], False)


def lay_out(diagram: Diagram) -> Layout:
    """Nodes are the substrates, those that are held, the input, and each product that leaves."""
    names, n_rows = [*diagram["substrates"], *diagram.get("held", ())], len(diagram["substrates"])
    source = len(names)
    labels: dict[tuple[int, int], list[str]] = {(source, n): [] for n in diagram.get("inputs", [0])}
    roots = [source] * bool(labels) + [step[0] for step in diagram["steps"][:1]] + [*range(source)]
    reversible = set()
    exits: dict[tuple[int, str], int] = {}
    written = (diagram.get("products", ()), diagram.get("partners", ()))
    for step, name, partner in zip_longest(diagram["steps"], *written):
        substrate, product, enzyme, is_reversible, inhibitor = step
        if product < 0:
            product = exits.setdefault((substrate, name or "out"), source + 1 + len(exits))
        edge = (substrate, product)
        labels.setdefault(edge, []).append(_short(enzyme))
        labels[edge] += ["knocked out"] * (enzyme in diagram.get("knocked_out", ()))
        labels[edge] += [f"with {_short(partner)}"] if partner else []
        labels[edge] += [f"inhibited by {_short(names[inhibitor])}"] * (inhibitor >= 0)
        reversible |= {edge} if is_reversible else set()
    children: dict[int, list[int]] = defaultdict(list)
    for start, end in labels:
        children[start].append(end)

    boxes, outside = {}, ["input", *(name for _, name in exits)]
    for node, (lane, level) in _places(children, roots).items():
        centre = (_MARGIN + BOX_WIDTH / 2 + lane * _LANE, BOX_HEIGHT / 2 + 18 + level * _LEVEL)
        if node < n_rows:
            facts = (_short(names[node]), diagram["corrections"][node], diagram["affected"][node])
        elif node < source:
            facts = (_short(names[node]), "held", "outside")
        else:
            facts = (_short(outside[node - source]), "", "outside")
        boxes[node] = Box(*centre, *facts)
    arrows = [
        _arrow(boxes[start], boxes[end], texts, (start, end) in reversible)
        for (start, end), texts in labels.items()
    ]
    arrows += [_escape(boxes[node]) for node in diagram.get("escaping", ())]
    leftwards = (arrow for arrow in arrows if arrow.anchor == "end")
    left = min([0, *(arrow.x - _LETTER * max(map(len, arrow.labels)) for arrow in leftwards)])
    right, bottom = (max(sides) for sides in zip(*(box[:2] for box in boxes.values()), strict=True))
    return Layout(left, right + 240 - left, bottom + BOX_HEIGHT, list(boxes.values()), arrows)
