from dataclasses import replace

import numpy as np
from support import ONE_STEP, study_of

from mesokin.estimate.run import Result, Status
from mesokin.tables.rows import sweep_table
from mesokin.theory.contract import Theory


def two_points():
    times = {"stop": 1, "points": 2}
    return study_of(**ONE_STEP, N=2, grid={"volume": [5, 9]}, times=times).sweeps[0]


def test_notes_name_species_and_join_those_of_the_theory():
    sweep = two_points()
    sweep.points = [replace(point, species=["{1}", r"\1{x}"]) for point in sweep.points]
    single = np.array([["", "{1} is rare."], ["", ""]], dtype=object)
    outcomes = [
        (Theory(notes=["No {0}."]), Result(Status.NOT_MIXED, note="{0} -> {1}, not {7}.")),
        (Theory(doubts=["{1} is noisy"]), Result(Status.CONVERGED, note=single)),
    ]
    notes = sweep_table(sweep, outcomes, simulated=True)["note"].tolist()
    assert notes[:4] == [r"{1} -> \1{x}, not {7}. No {1}."] * 4
    why = r"Theory gives no estimate: \1{x} is noisy."
    assert notes[4:] == [why, r"\1{x} is rare. " + why, why, why]


def test_each_row_names_the_engine_and_the_files_of_its_run():
    sweep = two_points()
    outcomes = [(Theory(), Result(Status.CONVERGED, engine=engine)) for engine in (1, 7)]
    table = sweep_table(sweep, outcomes, simulated=True)
    assert table["engine"].tolist() == [1] * 4 + [7] * 4
    assert table["run"][7] == f"{sweep.points[1].content[:20]}-e7"


def test_the_error_of_the_master_equation_may_differ_by_time():
    sweep = two_points()
    for other, filled in ((0.5, 0.5), (None, -1)):
        errors = (np.array([[0.0], [1e-9]]), other)
        table = sweep_table(sweep, [(Theory(cme_error=e), None) for e in errors], simulated=False)
        assert table["cme_error"].fillna(-1).tolist() == [0, 0, 1e-9, 1e-9] + [filled] * 4
