"""Where a pathway's boxes and arrows go."""

import re

from support import study_of

from mesokin.report.diagram import BOX_HEIGHT, BOX_WIDTH, lay_out


def laid_out(names, *steps):
    """A step is a substrate, a product or -1, an enzyme, whether it reverses, and an inhibitor."""
    facts = {"corrections": ["+1%"] * len(names), "affected": ["no"] * len(names)}
    return lay_out({"place": "", "steps": steps, "substrates": list(names), **facts})


def ends(arrow):
    numbers = [*map(float, re.findall(r"-?[\d.]+", arrow.path))]
    return numbers[:2], numbers[-2:]


def touched(layout, x, y):
    """The name of the one box at whose edge an arrow ends."""
    (name,) = (
        box.name
        for box in layout.boxes
        if abs(x - box.x) <= BOX_WIDTH / 2 + 2 and abs(y - box.y) <= BOX_HEIGHT / 2 + 2
    )
    return name


def test_a_line_of_steps_runs_straight_down():
    layout = laid_out("AB", (0, 1, "E", True, -1), (1, -1, "F", False, 0))
    assert [box.name for box in sorted(layout.boxes, key=lambda box: box.y)] == [
        "input", "A", "B", "out",
    ]  # fmt: skip
    assert len({box.x for box in layout.boxes}) == 1
    assert [(arrow.labels, arrow.is_reversible) for arrow in layout.arrows] == [
        ([], False),
        (["E"], True),
        (["F", "inhibited by A"], False),
    ]


def test_branches_loops_and_crossings_join_the_right_boxes_inside_the_picture():
    edges = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (3, 0), (4, 3)]
    layout = laid_out("ABCDE", *((start, end, "E", False, -1) for start, end in edges))
    joined = [[touched(layout, *end) for end in ends(arrow)] for arrow in layout.arrows]
    assert joined == [["input", "A"], *(["ABCDE"[node] for node in edge] for edge in edges)]
    for box in layout.boxes:
        assert layout.left + BOX_WIDTH / 2 <= box.x <= layout.left + layout.width - BOX_WIDTH / 2
        assert BOX_HEIGHT / 2 <= box.y <= layout.height - BOX_HEIGHT / 2


def test_products_that_leave_the_system_have_their_names():
    steps = [(0, -1, enzyme, False, -1) for enzyme in "EFG"]
    facts = {"place": "", "substrates": ["A"], "corrections": [""], "affected": ["no"]}
    layout = lay_out({**facts, "steps": steps, "products": ["lactate", "", "ethanol"]})
    assert [box.name for box in layout.boxes] == ["input", "A", "lactate", "out", "ethanol"]


def test_isoenzymes_share_an_arrow_and_long_names_are_cut():
    layout = laid_out(["x" * 40], (0, -1, "E", False, -1), (0, -1, "F", False, -1))
    assert layout.arrows[-1].labels == ["E", "F"]
    assert "x" * 21 + "…" in [box.name for box in layout.boxes]


def test_a_table_of_two_substrates_shows_both(tmp_path):
    rows = ["ethanol + NAD,E,NADH + ethanal,3,4,2", "NADH + O2,F,NAD,4,3,1", "ethanol,G,,1,1"]
    (tmp_path / "steps.csv").write_text(
        "\n".join(["substrate,enzyme,product,k_cat,K_M,K_M2", *rows])
    )
    pools = {"initial": {"NAD": 9}, "fixed": {"O2": 5}, "loss": {"ethanol": 1}, "k_in": 1}
    copies = {"E": 1, "F": 1, "G": 0}
    study = study_of(steps=tmp_path / "steps.csv", volume=1, enzyme_copies=copies, **pools)
    (point,) = study.sweeps[0].points
    facts = {"substrates": point.names, "corrections": [""] * 3, "affected": ["no"] * 3}
    layout = lay_out(point.products | facts)
    *steps, escape = layout.arrows
    assert [(*(touched(layout, *end) for end in ends(each)), *each.labels) for each in steps] == [
        ("input", "ethanol"),
        ("ethanol", "ethanal", "E", "with NAD"),
        ("NAD", "NADH", "E", "with ethanol"),
        ("NADH", "NAD", "F", "with O2"),
        ("O2", "NAD", "F", "with NADH"),
        ("ethanol", "out", "G", "knocked out"),
    ]
    assert (touched(layout, *ends(escape)[0]), escape.labels) == ("ethanol", ["escape"])
    assert len({box[:2] for box in layout.boxes}) == len(layout.boxes)
