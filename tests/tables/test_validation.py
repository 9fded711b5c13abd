import pandas as pd
import pytest
from support import ONE_STEP, study_of

import mesokin
from mesokin.tables.validation import validate


@pytest.fixture(scope="module")
def table():
    return mesokin.simulate(study_of(**ONE_STEP | {"volume": 4}, grid={"enzyme_copies": [1, 10]}))


def test_a_gap_to_the_paper_is_a_finding_and_no_failure(table):
    rows = validate(table)
    assert rows["passed"].all()
    assert rows["finding"].tolist() == ["", "the paper's formula misses the simulation"]
    correction = table["conc_ssa"][1] - table["conc_re"][1]
    assert rows["percent_mqssa"][1] == pytest.approx(
        100 * ((table["conc_mqssa"][1] - table["conc_re"][1]) / correction - 1)
    )


@pytest.mark.parametrize(
    ("exact", "words"), [("conc_exact", "closed form"), ("conc_cme", "master equation")]
)
def test_a_gap_to_an_exact_result_fails(table, exact, words):
    rows = validate(table.assign(**{exact: table["conc_ssa"] + 6 * table["conc_ssa_se"]}))
    assert not rows["passed"].any()
    assert words in rows["finding"][0]


@pytest.mark.system
def test_the_bound_widens_with_the_rows(table):
    assert validate(table)["bound"][0] == 5
    assert validate(pd.concat([table] * 5000))["bound"][0] > 6.5
