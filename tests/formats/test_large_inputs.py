"""Deep formulas and long stretches of nothing are read or refused, without a long wait."""

import numpy as np
import pytest
from support import study_of

import mesokin
from mesokin import StudyError
from mesokin.formats.parametric import net_laws
from mesokin.numerics import formulas
from mesokin.numerics.builder import Builder
from mesokin.numerics.formulas import OPERATIONS

VALUES = [-2.5, -1, -0.5, 0, 0.5, 1, 3, 800, np.inf, np.nan]


@pytest.mark.parametrize("has_unknowns", [False, True])
def test_the_loop_for_deep_graphs_gives_what_numpy_gives(monkeypatch, has_unknowns):
    builder = Builder()
    leaves = [builder.leaf("count", 1), builder.leaf("variable"), builder.leaf("time")]
    names = [name for name in OPERATIONS if name != "gamma"]
    roots = [builder.apply(name, *leaves[: OPERATIONS[name][0]]) for name in names]
    # The two libraries differ on which non-number a pole is.
    away = builder.apply("add", builder.apply("sin", leaves[0]), builder.constant(1.5))
    graph, places = builder.finish([*roots, builder.apply("gamma", away)])
    x, y, time = np.meshgrid(VALUES, VALUES, [0, 2.0])
    state = np.stack([-x, x], axis=-1), y[..., None], time

    expected = graph.evaluate(places, *state, has_unknowns)
    monkeypatch.setattr(formulas, "_MOST_STAGES", 0)
    monkeypatch.delattr("mesokin.numerics.evaluation.with_numpy")
    np.testing.assert_allclose(graph.evaluate(places, *state, has_unknowns), expected, rtol=1e-13)


def test_a_long_chain_of_functions_is_predicted(tmp_path):
    chain = "".join(f"f{n + 1}() f{n}()+1\n" for n in range(1000))
    (tmp_path / "a.net").write_text(
        "begin species\n1 A() 0\n2 B() 0\nend species\nbegin groups\n1 A 1\n2 B 2\nend groups\n"
        f"begin functions\nf0() A\n{chain}end functions\n"
        "begin reactions\n1 0 1 5\n2 1 0 1\n3 0 2 f1000\n4 2 0 1\nend reactions"
    )
    table = mesokin.predict(study_of(model=tmp_path / "a.net"))
    assert table["conc_re"].tolist() == pytest.approx([5, 1005])


def test_a_node_that_reads_many_counts_lists_them():
    builder = Builder()
    total = builder.leaf("time")
    for species in range(200):
        total = builder.apply("add", total, builder.leaf("count", species))
    graph, (root,) = builder.finish([total])
    assert (graph.reads(root), graph.reads(root, "time")) == ([*range(200)], [0])


def test_no_node_of_a_reversible_law_is_expanded_twice(monkeypatch):
    expanded, expand = [], net_laws.Splitter._expand

    def counted(self, node):
        expanded.append(node)
        return expand(self, node)

    monkeypatch.setattr(net_laws.Splitter, "_expand", counted)
    functions = "".join(f"function f{n + 1}(x)\nf{n}(f{n}(x))\nend\n" for n in range(3))
    study_of(reactions=f"function f0(x)\nx / (1 + x)\nend\n{functions}=> A; 1\nA -> ; f3(sin(A))")
    assert len(expanded) == len(set(expanded)) > 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A => ; " + "+".join("A" * 50_000), "line 1: a formula has over"),
        ("".join(f"r{n + 1} := r{n} + 1\n" for n in range(5000)), "chain of over"),
    ],
    ids=["sum", "chain"],
)
def test_antimony_that_its_library_cannot_finish_is_refused_first(text, message):
    with pytest.raises(StudyError, match=message):
        study_of(reactions=text)


@pytest.mark.parametrize("blank", ["\n", ",,,,\n", " \n"])
def test_rows_keep_their_numbers_after_a_stretch_of_blank_lines(tmp_path, blank):
    rows = ["substrate,enzyme,k_cat,K_M,enzyme_copies\n", "a,E,1,2,3\n", "b,E,x,2,3\n"]
    (tmp_path / "a.csv").write_text((blank * 100_000).join(rows))
    with pytest.raises(StudyError, match="row 200003, column k_cat"):
        study_of(steps=tmp_path / "a.csv", volume=1, eta=0.5)
