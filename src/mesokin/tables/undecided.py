"""Why a row's verdict is `unclear`, and the step that would settle it."""

import re

import numpy as np
import pandas as pd

from mesokin.estimate.run import Status
from mesokin.tables.kinds import kind_of
from mesokin.tables.stack import texts

_WIDE = "Its error bar reaches both sides of the threshold"
_NO_THEORY, _NO_INTERVAL = "Theory gives no estimate", "Its run gave no interval"
_MORE_EVENTS = "Raise `precision.max_events`"
_ASK_FOR_RUN = "To simulate it, set the `precision` that its note gives"
_TIME_COURSE = "Add `times`, for a time course from its start"
_WITHOUT_MEAN = {
    Status.FAILED: "Its run failed. See logs/, then run again",
    Status.NOT_MIXED: f"Its run did not mix. {_TIME_COURSE}",
    Status.NO_STEADY_STATE: f"The model has no steady state to simulate. {_TIME_COURSE}",
    Status.TOO_SHORT: f"Its run did not get past the burn-in. {_MORE_EVENTS}",
    Status.BUDGET: f"{_NO_INTERVAL}. {_MORE_EVENTS}",
    Status.NOT_SIMULATED: f"{_NO_THEORY}. {_ASK_FOR_RUN}",
}
_DOUBTS = re.compile(rf"{_NO_THEORY}: .*?(?=\.( |$))")
_FIRST_REMARK = re.compile(r"(?:^|\. )(?!conc_|For an estimate)(.+?\.)(?: |$)")


def reasons(rows: pd.DataFrame) -> pd.Series:
    """Two sentences for each of these undecided rows of one sweep, which are `as_answered`."""
    kind, has_mean = kind_of(rows), rows["conc_best"].notna()
    status = rows["status"].fillna("") if "status" in rows else pd.Series("", rows.index)
    is_predicted, is_finished = status == "", status == Status.CONVERGED
    is_absorbed = status == Status.ABSORBED
    is_exact = rows["best_method"].isin([each.name for each in kind.estimates() if each.is_exact])
    has_range = rows.reindex(columns=["correction_low_percent"]).iloc[:, 0].notna()
    asks_for_k1 = is_predicted & (has_range | rows["note"].str.contains("k1 is not given"))
    has_no_base = rows["conc_re"].isna() & (status != Status.FAILED)
    # The first that applies is given.
    choices = [
        ("Its point failed a check. See validation.csv", status == Status.FAILED_CHECK),
        ("The answer depends on `k1`, which is not given. Add it", asks_for_k1),
        (f"The rate equations give no mean to compare with. {kind.without_mean}", has_no_base),
        ("Its correction is at the threshold. Choose another `threshold`", is_exact),
        (f"{_WIDE}. Simulate it with `mesokin run`", has_mean & is_predicted),
        (f"{_WIDE}. {_ASK_FOR_RUN}", has_mean & (status == Status.NOT_SIMULATED)),
        (f"{_WIDE}. {kind.to_narrow}", has_mean & is_finished),
        (f"{_WIDE}. {kind.to_narrow_absorbed}", has_mean & is_absorbed),
        (f"{_WIDE}. {_MORE_EVENTS}", has_mean),
        (f"{_NO_THEORY}. For an estimate, simulate it with `mesokin run`", is_predicted),
        *((words, status == each) for each, words in _WITHOUT_MEAN.items()),
        (f"{_NO_INTERVAL}. {kind.to_narrow}", is_finished),
        (f"{_NO_INTERVAL}. {kind.to_narrow_absorbed}", is_absorbed),
    ]
    places = np.select([applies for _, applies in choices], list(range(len(choices))))
    return texts([f"{words}." for words, _ in choices], places).set_axis(rows.index)


def reason(row: pd.DataFrame) -> str:
    """Of a single row, with what its note says of a theory that gives no estimate."""
    words, note = reasons(row).iloc[0], row["note"].iloc[0]
    if doubts := _DOUBTS.search(note):
        return words.replace(_NO_THEORY, doubts[0])
    if first := _FIRST_REMARK.search(note):
        return words.replace(f"{_NO_THEORY}.", f"{_NO_THEORY}. {first[1]}")
    return words
