from support import ONE_STEP, study_of

import mesokin
from mesokin.tables.findings import sweep_findings


def findings(table, axes=()):
    return " ".join(sweep_findings(table, axes, {}))


def test_the_most_affected_point_is_named():
    table = mesokin.predict(study_of(**ONE_STEP, grid={"volume": [20, 2000]}))
    assert "for A0 at volume = 20: by EMRE, its mean is 18.2% above" in findings(table, ["volume"])


def test_noise_in_a_time_course_is_no_finding():
    table = mesokin.simulate(study_of(**ONE_STEP, times={"stop": 5}, replicas=50))
    assert "by EMRE" in findings(table)


def test_k1_is_asked_for_only_when_it_is_missing():
    network = {"volume": 20, "K_M": 1, "k_cat": 1, "enzyme_copies": 3, "eta": 0.5}
    assert "needs k1" in findings(mesokin.predict(study_of(**network)))
    assert "needs k1" not in findings(mesokin.predict(study_of(**network, k1=5, N=2000)))
