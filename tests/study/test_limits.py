"""A documented limit is itself taken, and what lies beyond it is refused."""

import math

import pytest
from support import ONE_STEP, study_of

import mesokin
from mesokin import StudyError, quantities
from mesokin.quantities import Dimension


@pytest.mark.parametrize("text", ["1e-60", "10^-60", "1e-57 ms", "1e60", "1e63 ms", "1/1e60"])
def test_the_least_and_the_greatest_number(text):
    assert abs(math.log10(quantities.parse(text, Dimension.TIME).value)) == pytest.approx(60)


@pytest.mark.parametrize("text", ["0.999999e-60", "1.000001e60", "1e-60 ms"])
def test_a_number_beyond_them(text):
    with pytest.raises(StudyError, match="out of range"):
        quantities.parse(text, Dimension.TIME)


@pytest.mark.parametrize("times", [{"stop": "1e-60"}, ["1e-60"], {"log": ["1e-60", "1e-50"]}])
def test_the_shortest_course(times):
    table = mesokin.predict(study_of(**ONE_STEP, times=times))
    assert table["time"].tolist()[-1 if "stop" in times else 0] == 1e-60
