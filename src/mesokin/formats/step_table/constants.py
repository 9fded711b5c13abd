"""The constants of a pathway's steps and enzymes: a table's columns, and so a study's keys too."""

from mesokin.quantities import Dimension

PER_STEP = {
    "k1": Dimension.BINDING,
    "k_cat": Dimension.RATE,
    "Vmax": Dimension.FLUX,
    "k_off": Dimension.RATE,
    "K_M": Dimension.CONCENTRATION,
}
PER_ENZYME = {"enzyme_copies": Dimension.NONE, "enzyme_total": Dimension.CONCENTRATION}
CONSTANTS = PER_STEP | PER_ENZYME
OF_TWO_SUBSTRATES = {
    "K_M2": Dimension.CONCENTRATION,
    "K_P2": Dimension.CONCENTRATION,
    "K_ia": Dimension.CONCENTRATION,
    "mechanism": None,
}
"""Columns that count only in a table in which some row has two substrates."""
MECHANISMS = {
    "product": None,
    "k_cat_reverse": Dimension.RATE,
    "K_P": Dimension.CONCENTRATION,
    "inhibitor": None,
    "K_i": Dimension.CONCENTRATION,
    **OF_TWO_SUBSTRATES,
}
"""Optional columns that are no keys of a study. Those that hold a name have no dimension."""
COLUMNS: dict[str, Dimension | None] = {"substrate": None, "enzyme": None} | CONSTANTS | MECHANISMS

# A pathway needs exactly one constant of each group.
CATALYSIS = ("k_cat", "Vmax")
AFFINITY = ("k_off", "K_M")
AMOUNT = ("enzyme_copies", "enzyme_total")
