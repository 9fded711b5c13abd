"""The columns that shape a pathway: products, reverse steps and inhibitors.

A table that has them in a form that cannot be used is still a pathway, so each doubt is a warning.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mesokin.errors import StudyError, quoted
from mesokin.formats.step_table.values import Record
from mesokin.network import Floats, Ints
from mesokin.network.reactions import NO_SPECIES

_NOTHING = re.compile(r"(?i)|[-–—]+|none|no|n/?a")


class Mechanisms(NamedTuple):
    """By step. Substrates are numbered in the order of their first rows. 0 is no constant."""

    substrate: Ints
    product: Ints
    k_cat_reverse: Floats
    product_constant: Floats
    inhibitor: Ints
    inhibition_constant: Floats

    @property
    def is_plain_line(self) -> bool:
        steps = np.arange(len(self.substrate))
        is_line = np.array_equal(self.substrate, steps)
        is_line &= np.array_equal(self.product, np.append(steps[1:], NO_SPECIES))
        return is_line and not (self.k_cat_reverse.any() or self.inhibition_constant.any())


def folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def _letters_of(name: str) -> str:
    return re.sub(r"[-\u2010-\u2015−_,.()\[\]]", "", folded(name))


def _text(record: Record, column: str) -> str:
    text = record.text(column) if column in record.cells else ""
    return "" if _NOTHING.fullmatch(text) else text


class _Reader:
    def __init__(
        self, rows: list[Record], number: Callable[[Record, str], float], warnings: list[str]
    ) -> None:
        self._number, self._warnings = number, warnings
        names = dict.fromkeys(row.text("substrate") for row in rows)
        self.index = {name: place for place, name in enumerate(names)}
        self._loosely = {folded(name): name for name in reversed(names)}
        self._unhyphenated = {_letters_of(name): name for name in reversed(names)}

    def warn(self, row: Record, column: str, doubt: str) -> None:
        self._warnings.append(f"row {row.number}, column {column}: {doubt}")

    def substrate_in(self, row: Record, column: str) -> int:
        """The substrate that a cell names, in any letter case or in a sum like `G6P + ADP`."""
        text = row.text(column)
        if text in self.index:
            return self.index[text]
        terms = (text, *re.split(r"\s\+\s", text))
        for term in terms:
            if (name := self._loosely.get(folded(term))) is not None:
                self.warn(row, column, f"{quoted(text)} is read as the substrate {quoted(name)}")
                return self.index[name]
        for term in terms if column == "product" else ():
            name = self._unhyphenated.get(_letters_of(term))
            if name not in (None, row.text("substrate")):
                mend = f"if it is the substrate {quoted(name)}, spell it alike"
                self.warn(row, column, f"{quoted(text)} leaves the system: {mend}")
        return NO_SPECIES

    def product(self, row: Record, following: Record | None) -> int:
        if "product" in row.cells and row.text("product"):
            product = self.substrate_in(row, "product")
            if product != self.index[row.text("substrate")]:
                return product
            self.warn(row, "product", "is the row's own substrate, and is read as blank")
        if following is not None and following.text("substrate") == row.text("substrate"):
            raise StudyError(
                f"row {row.number}, column product: is blank, which means the next row's "
                f"substrate, but that is {quoted(row.text('substrate'))} too: name the product"
            )
        return NO_SPECIES if following is None else self.index[following.text("substrate")]

    def constant(self, row: Record, column: str) -> float:
        try:
            return self._number(row, column) if _text(row, column) else 0.0
        except StudyError as error:
            self._warnings.append(f"{error}. It is ignored")
            return 0.0

    def reverse(self, row: Record, product: int) -> tuple[float, float]:
        k_cat, constant = (self.constant(row, column) for column in ("k_cat_reverse", "K_P"))
        if bool(k_cat) != bool(constant):
            given, lacking = ("k_cat_reverse", "K_P") if k_cat else ("K_P", "k_cat_reverse")
            self.warn(row, given, f"is ignored, and the step is irreversible: add its {lacking}")
            return 0.0, 0.0
        if k_cat and product == NO_SPECIES:
            self.warn(
                row, "K_P", "the product leaves the system, so this step never runs backwards"
            )
        return k_cat, constant

    def inhibition(self, row: Record) -> tuple[int, float]:
        name, constant = _text(row, "inhibitor"), self.constant(row, "K_i")
        inhibitor = self.substrate_in(row, "inhibitor") if name and constant else NO_SPECIES
        if name and constant and inhibitor == NO_SPECIES:
            mend = "if its level is fixed, multiply K_M by 1 + level / K_i"
            self.warn(
                row, "inhibitor", f"{quoted(name)} is no row's substrate, and is ignored: {mend}"
            )
        elif bool(name) != bool(constant):
            given, lacking = ("inhibitor", "K_i") if name else ("K_i", "inhibitor")
            self.warn(row, given, f"is ignored, and the step is not inhibited: add its {lacking}")
        return inhibitor, constant * (inhibitor != NO_SPECIES)


def read_mechanisms(
    rows: list[Record], number: Callable[[Record, str], float], warnings: list[str]
) -> Mechanisms:
    """`number` reads a cell."""
    reader, steps = _Reader(rows, number, warnings), []
    first_rows: dict[tuple[str, int, float], int] = {}
    has_more = bool(rows[0].cells.keys() & {"k_cat_reverse", "K_P", "inhibitor", "K_i"})
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        product = reader.product(row, following)
        reverse = reader.reverse(row, product) if has_more else (0.0, 0.0)
        inhibition = reader.inhibition(row) if has_more else (NO_SPECIES, 0.0)
        if inhibition[1]:
            first = first_rows.setdefault((row.text("enzyme"), *inhibition), row.number)
            if first != row.number:
                reader.warn(
                    row, "inhibitor", f"repeats row {first} for one enzyme, and counts once"
                )
                inhibition = (NO_SPECIES, 0.0)
        steps.append((reader.index[row.text("substrate")], product, *reverse, *inhibition))
    return Mechanisms(*map(np.array, zip(*steps, strict=True)))


def line_order(mechanisms: Mechanisms) -> list[int] | None:
    """The steps in the order in which molecules pass them, if that is one line through them all."""
    products, order = mechanisms.product.tolist(), [0]
    if mechanisms.substrate.max() + 1 < len(products):
        return None
    while products[order[-1]] != NO_SPECIES and len(order) <= len(products):
        order.append(products[order[-1]])
    return order if len(order) == len(products) else None


def in_order(mechanisms: Mechanisms, order: list[int]) -> Mechanisms:
    """The steps in that order. Each must have a substrate of its own."""
    new_number = np.append(np.argsort(order), NO_SPECIES)
    moved = Mechanisms._make(column[order] for column in mechanisms)
    names = ("substrate", "product", "inhibitor")
    return moved._replace(**{name: new_number[getattr(moved, name)] for name in names})
