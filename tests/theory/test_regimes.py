import pytest
from hard_networks import HARD, Case
from support import public_file, study_of

import mesokin
from mesokin.theory.steady_state import steady_state


@pytest.mark.parametrize(
    ("case", "regime"),
    [
        (HARD["logistic growth"], "regular"),
        (HARD["closed autocatalysis"], "regular"),
        (Case("X -> 3 X @ 1; 2 X -> 0 @ 0.1", "X = 3"), "regular"),
        (Case("X <-> 2 X @ 1e-8, 1", "X = 3"), "regular"),
        (Case("X -> 3 X @ 1; 2 X -> 0 @ 0.1", "X = 4"), "fragile"),
        (Case("X <-> 2 X @ 5, 1; X -> 0 @ 1e-9", "X = 3"), "fragile"),
        (Case("2 X -> X @ 1", "X = 3"), "absorbing"),
        (HARD["Brusselator past its Hopf point"], "oscillating"),
        (HARD["Schlogl with a far mode"], "multistable"),
        (Case("0 <-> G @ 10, 1; A -> P @ 1; A -> 0 @ 1", "A = 10"), "exhausting"),
        (Case("X -> 2 X @ 1; X -> 0 @ 1", "X = 3"), "unstable"),
        (Case("0 -> X @ 1; 2 X -> 3 X @ 1"), "unstable"),
    ],
)
def test_the_regime(case, regime):
    assert steady_state(case.model).regime == regime


def test_states_that_only_molecules_feel_and_runaway_growth_are_found():
    (low,) = steady_state(HARD["Schlogl, one stable state but two modes"].model).rivals
    assert low == pytest.approx([0.01], rel=1e-3)
    (far,) = steady_state(Case("0 <-> X @ 1, 1; 2 X -> 3 X @ 1e-6").model).runaways
    assert far[0] > 1e6


@pytest.mark.parametrize("number", [205, 243, 359, 459, 609, 661, 707])
@pytest.mark.system
def test_published_models_whose_reactions_partly_run_out_have_a_steady_state(tmp_path, number):
    import tarfile

    with tarfile.open(public_file("sbml", "biomodels.tar.xz")) as archive:
        member = next(m for m in archive if m.name.endswith(f"BIOMD{number:010}.xml"))
        (tmp_path / "model.xml").write_bytes(archive.extractfile(member).read())
    table = mesokin.predict(study_of(sbml=tmp_path / "model.xml"))
    assert table["conc_re"].notna().all()
