import re

import pytest
from support import study_of

from mesokin import StudyError
from mesokin.pipeline.planning.tasks import simulations

IN_MOLES = "unit substance = mole\nunit volume = litre\n"
CYCLE = IN_MOLES + "A + E => B + E; k * A * E\nB => A; B\nA = 1e-3\nk = 1 / E"


def refusal(**keys):
    with pytest.raises(StudyError, match="volume: with up to") as caught:
        simulations(study_of(**keys))
    return str(caught.value)


@pytest.mark.parametrize("times", [None, {"stop": 2}])
@pytest.mark.parametrize("given", [{}, {"volume": "1 mL"}])
def test_the_suggested_volume_runs_and_keeps_the_scarce_enzyme(times, given):
    keys = {"reactions": CYCLE + "\nE = 1e-8", "times": times}
    message = refusal(**keys, **given)
    volume = re.search("`volume: (.*?)`.* takes about .* events", message)[1]
    (simulation,) = simulations(study_of(**keys, volume=volume)).values()
    assert 1 in simulation.point.model.network.initial


def test_no_volume_is_suggested_where_none_would_do():
    assert "no smaller `volume`" in refusal(reactions=CYCLE + "\nE = 1e-17")


def test_a_course_that_starts_empty_is_judged_by_what_it_reaches():
    assert "such as" in refusal(reactions=IN_MOLES + "=> A; 1e-6\nA => ; A", times={"stop": 5})


def test_whole_numbers_of_moles_are_kept_as_counts():
    gene = IN_MOLES + "G => G + P; 500 * G\nG + P => H; G * P\nH => G + P; 90 * H\nP => ; P\nG = 1"
    message = refusal(reactions=gene)
    assert "add `units: {amount: molecules}`" in message
    for keys in (
        {"units": {"amount": "molecules"}},
        {"volume": re.findall("`volume: (.*?)`", message)[0]},
    ):
        (simulation,) = simulations(study_of(reactions=gene, **keys)).values()
        assert simulation.point.model.network.initial.sum() == 1
    assert "look like counts" not in refusal(reactions=gene + ".5")


def test_a_costly_point_at_a_real_volume_stops_no_study():
    stiff = IN_MOLES + "A -> B; 1e6 * (A - B)\n=> A; 1e-2\nA => ; A\nB = 1e-2"
    assert "such as" in refusal(reactions=stiff, volume=1e-15)
    assert "such as" in refusal(reactions=stiff, volume="1 fL", times={"stop": 5})
    (left_out,) = simulations(study_of(reactions=stiff, volume="1 fL")).values()
    assert "core-hours" in left_out.not_simulated
    study = study_of(reactions=stiff, volume="1 fL", precision={"max_events": 1e6})
    (short,) = simulations(study).values()
    assert (short.shards, short.cost.events) == (1, 1e6)
