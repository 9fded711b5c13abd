"""A sweep's answer in one sentence: affected, not affected, or unclear."""

import pandas as pd

from mesokin.tables.gaps import point_verdicts


def headline(table: pd.DataFrame, gaps: pd.DataFrame, share: float) -> list[str]:
    """Empty if the rate equations give nothing to compare with."""
    if not gaps["is_compared"].any():
        return []
    verdicts, is_within = point_verdicts(table, gaps, share)
    total, affected = len(verdicts), int((verdicts == "yes").sum())
    undecided, threshold = int((verdicts == "unclear").sum()), f"{100 * share:g}%"
    # Such a row is within the share only since its gap is taken as a share of a larger count.
    is_tiny = gaps["clear"] & is_within & (gaps["gap"].abs() > share * gaps["base"].abs())
    aside = ", leaving aside species while they are nearly absent" * bool(is_tiny.any())
    if not affected and not undecided:
        every = f" at all {total:,} points" * (total > 1)
        return [f"Not affected: the rate equations err by under {threshold}{every}{aside}."]
    if affected:
        some = f" at {affected:,} of {total:,} points" * (total > 1)
        rest = f"; {undecided:,} {'is' if undecided == 1 else 'are'} undecided" * bool(undecided)
        return [f"Affected: the rate equations err by more than {threshold}{some}{aside}{rest}."]
    some = f" at {undecided:,} of {total:,} points" * (total > 1)
    rest = "; at the others they do not" * (undecided < total)
    return [f"Unclear whether the rate equations err by more than {threshold}{some}{rest}."]
