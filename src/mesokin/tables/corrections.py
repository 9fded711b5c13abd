"""The columns that compare each mean with the rate equations'."""

import re

import numpy as np
import pandas as pd

from mesokin.tables.columns import value_columns
from mesokin.tables.gaps import RESOLUTION
from mesokin.tables.kinds import is_numerical, kind_of
from mesokin.tables.scales import base_of
from mesokin.theory.contract import column_of
from mesokin.theory.enzymes import verdict


def add_corrections(table: pd.DataFrame, share: float) -> None:
    """`share` is the error at which a volume is critical."""
    table["count_re"] = table["conc_re"] * table["omega"]
    # What a solver leaves of a count that is 0 is no base for a share.
    least = RESOLUTION * is_numerical(table)
    base = base_of(table)
    base = base.where(base * table["omega"] > least)
    for name in value_columns(simulated=True):
        if level := re.fullmatch("correction_(.+)_percent", name):
            table[name] = 100 * (table[column_of(level[1])] / base - 1)
    shift = (table["conc_emre"] - table["conc_re"]).abs() * table["omega"]
    doubtful = shift > np.maximum(verdict.LARGEST_CORRECTION * table["count_re"].abs(), least)
    table["emre_doubtful"] = doubtful.astype("boolean").where(shift.notna() | ~is_numerical(table))
    table["conc_ssa_low"] = table["conc_ssa"] - table["conc_half_width"]
    table["conc_ssa_high"] = table["conc_ssa"] + table["conc_half_width"]

    volume = kind_of(table).volume(table)
    size = table["conc_re"].abs().where(table["count_re"].abs() > least)
    paper, emre = (
        volume * (table[name] - table["conc_re"]).abs() / (size * share)
        for name in ("conc_mqssa", "conc_emre")
    )
    table["critical_volume"], table["critical_volume_mqssa"] = emre.fillna(paper), paper
    table["critical_compartment"] = table["critical_compartment"].where(volume.notna())
    table["critical_compartment_volume"] = table["critical_volume"] * table["share of volume"]
