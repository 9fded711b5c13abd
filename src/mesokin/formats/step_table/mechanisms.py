"""The columns that shape a pathway: products, second substrates, reverse steps and inhibitors.

A table that has them in a form that cannot be used is still a pathway, so each doubt is a warning.
"""

import re
import unicodedata
from collections.abc import Callable, Collection
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.errors import StudyError, quoted
from mesokin.formats.step_table.sums import at_most_two, filled, has_two_substrates
from mesokin.formats.step_table.values import Record
from mesokin.network import Floats, Ints
from mesokin.network.reactions import NO_SPECIES

RANDOM, ORDERED, PING_PONG = KINDS = ("random", "ordered", "ping-pong")
_KIND = re.compile(
    r"(?:rapid|equilibrium|steadystate|compulsory|sequential)*(random|ordered|pingpong)"
    r"(?:order|sequential|bibi|biuni|mechanism)*"
)


class Mechanisms(NamedTuple):
    """By step. Substrates are numbered in the order of their first rows. 0 is no constant."""

    substrate: Ints
    product: Ints
    k_cat_reverse: Floats
    product_constant: Floats
    inhibitor: Ints
    inhibition_constant: Floats
    second_substrate: Ints
    second_michaelis: Floats
    second_product: Ints
    second_product_constant: Floats
    kind: Ints
    """Its place in KINDS."""
    dissociation_constant: Floats
    """K_ia, of an ordered step's first substrate."""

    @classmethod
    def of_line(cls, n: int) -> "Mechanisms":
        steps, zeros, none = np.arange(n), np.zeros(n), np.full(n, NO_SPECIES)
        of_first = (steps, np.append(steps[1:], NO_SPECIES), zeros, zeros, none, zeros)
        return cls(*of_first, none, zeros, none, zeros, 0 * steps, zeros)

    @property
    def is_plain_line(self) -> bool:
        return all(map(np.array_equal, self, self.of_line(len(self.substrate))))

    @property
    def has_one_complex(self) -> NDArray[np.bool_]:
        """By step: whether it is `E + A <-> C -> E + P`, with or without its reverse."""
        return np.asarray((self.second_michaelis == 0) & (self.second_product_constant == 0))


class Sides(NamedTuple):
    """The names in one row's equation."""

    substrates: list[str]
    products: list[str]


def folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def _letters_of(name: str) -> str:
    return re.sub(r"[-\u2010-\u2015−_,.()\[\]^+]", "", folded(name))


class _Reader:
    def __init__(
        self, rows: list[Record], number: Callable[[Record, str], float], kept: Collection[str],
        warnings: list[str],
    ) -> None:  # fmt: skip
        self._number, self._warnings = number, warnings
        self._has_sums = any(map(has_two_substrates, rows))
        self.substrates = {row.number: self._substrates(row) for row in rows}
        names = dict.fromkeys(chain.from_iterable(self.substrates.values()))
        self.products = {row.number: self._products(row, names) for row in rows}
        others = chain(*self.products.values(), (filled(row, "inhibitor") for row in rows))
        known = {*map(folded, names)} if kept else ()
        names |= dict.fromkeys(n for n in others if n in kept and folded(n) not in known)
        self.index = {name: place for place, name in enumerate(names)}
        self._loosely = {folded(name): name for name in reversed(names)}
        self._unhyphenated = {_letters_of(name): name for name in reversed(names)}

    def _substrates(self, row: Record) -> list[str]:
        if self._has_sums and has_two_substrates(row):
            return at_most_two(row, "substrate", self._warnings)
        return [row.text("substrate")]

    def _products(self, row: Record, substrates: Collection[str]) -> list[str]:
        text = row.text("product") if "product" in row.cells else ""
        if not self._has_sums or not text or text in substrates:
            return [text] if text else []
        if (twice := re.fullmatch(r"2\s*(\S.*)", text)) and twice[1] in substrates:
            return [twice[1]] * 2
        return at_most_two(row, "product", self._warnings)

    def warn(self, row: Record, column: str, doubt: str) -> None:
        self._warnings.append(f"row {row.number}, column {column}: {doubt}")

    def substrate_in(self, row: Record, column: str, text: str) -> int:
        """The substrate that a text names, in any letter case or in a sum like `G6P + ADP`."""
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

    def made(self, row: Record, following: Record | None) -> list[int]:
        """Its one or two products."""
        own = self.substrates[row.number]
        if names := self.products[row.number]:
            products = [self.substrate_in(row, "product", name) for name in names]
            if products != [self.index[name] for name in own]:
                return products
            self.warn(row, "product", "is the row's own substrate, and is read as blank")
            names.clear()
        if following is None:
            return [NO_SPECIES]
        if (name := self.substrates[following.number][0]) in own:
            raise StudyError(
                f"row {row.number}, column product: is blank, which means the next row's "
                f"substrate, but that is {quoted(name)} too: name the product"
            )
        return [self.index[name]]

    def constant(self, row: Record, column: str) -> float:
        try:
            return self._number(row, column) if filled(row, column) else 0.0
        except StudyError as error:
            self._warnings.append(f"{error}. It is ignored")
            return 0.0

    def reverse(self, row: Record, products: list[int]) -> tuple[float, float, float]:
        """k_cat_reverse, K_P and K_P2."""
        columns = ("k_cat_reverse", "K_P", "K_P2")[: 1 + len(products)]
        if len(products) == 1 and filled(row, "K_P2"):
            self.warn(row, "K_P2", "is ignored: for two products, write `P + Q` under product")
        values = {column: self.constant(row, column) for column in columns}
        given = [column for column in columns if values[column]]
        if given and (lacking := [column for column in columns if not values[column]]):
            mend = f"add its {' and '.join(lacking)}"
            self.warn(row, given[0], f"is ignored, and the step is irreversible: {mend}")
            return 0.0, 0.0, 0.0
        if given and NO_SPECIES in products:
            self.warn(
                row,
                columns[1 + products.index(NO_SPECIES)],
                "the product leaves the system, so this step never runs backwards: "
                "to keep the product, name it under `fixed` or `loss`",
            )
        return values["k_cat_reverse"], values["K_P"], values.get("K_P2", 0.0)

    def _kind(self, row: Record) -> str:
        text = filled(row, "mechanism") or RANDOM
        if found := _KIND.fullmatch(_letters_of(text)):
            return found[1].replace("pingpong", PING_PONG)
        self.warn(
            row,
            "mechanism",
            f"{quoted(text)} is read as random: write random, ordered or ping-pong",
        )
        return RANDOM

    def second(self, row: Record, reverse: tuple[float, ...]) -> tuple[int, float, int, float]:
        """The second substrate, K_M2, the mechanism and K_ia."""
        if len(names := self.substrates[row.number]) == 1:
            for column in ("K_M2", "K_ia") if self._has_sums else ():
                if filled(row, column):
                    self.warn(row, column, "is ignored, since the row has one substrate")
            return NO_SPECIES, 0.0, 0, 0.0
        if not (michaelis := self._number(row, "K_M2")):
            raise StudyError(f"row {row.number}, column K_M2: is 0: keep it above 0")
        kind, dissociation = self._kind(row), self.constant(row, "K_ia")
        if dissociation and (kind != ORDERED or reverse[0]):
            self.warn(row, "K_ia", "is ignored: it is for an ordered step that is irreversible")
            dissociation = 0.0
        if kind == PING_PONG and reverse[0] and not reverse[2]:
            raise StudyError(
                f"row {row.number}, column product: a ping-pong step that runs backwards has two "
                "products: write `P + Q`, and add K_P2"
            )
        return self.index[names[1]], michaelis, KINDS.index(kind), dissociation

    def inhibition(self, row: Record) -> tuple[int, float]:
        name, constant = filled(row, "inhibitor"), self.constant(row, "K_i")
        inhibitor = self.substrate_in(row, "inhibitor", name) if name and constant else NO_SPECIES
        if name and constant and inhibitor == NO_SPECIES:
            mend = "if its level is constant, give that under `fixed`"
            self.warn(
                row, "inhibitor", f"{quoted(name)} is no row's substrate, and is ignored: {mend}"
            )
        elif bool(name) != bool(constant):
            given, lacking = ("inhibitor", "K_i") if name else ("K_i", "inhibitor")
            self.warn(row, given, f"is ignored, and the step is not inhibited: add its {lacking}")
        return inhibitor, constant * (inhibitor != NO_SPECIES)


def read_mechanisms(
    rows: list[Record], number: Callable[[Record, str], float], kept: Collection[str],
    warnings: list[str],
) -> tuple[Mechanisms, list[str], list[Sides]]:  # fmt: skip
    """With the names of the substrates, and each row's own. `number` reads a cell.

    A product or inhibitor among `kept` counts as a substrate, though no row uses it up.
    """
    reader, steps = _Reader(rows, number, kept, warnings), []
    first_rows: dict[tuple[str, int, float], int] = {}
    has_more = bool(rows[0].cells.keys() & {"k_cat_reverse", "K_P", "K_P2", "inhibitor", "K_i"})
    names, sides = list(reader.index), []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        products, own = reader.made(row, following), reader.substrates[row.number]
        reverse = reader.reverse(row, products) if has_more else (0.0, 0.0, 0.0)
        inhibition = reader.inhibition(row) if has_more else (NO_SPECIES, 0.0)
        if inhibition[1]:
            first = first_rows.setdefault((row.text("enzyme"), *inhibition), row.number)
            if first != row.number:
                reader.warn(
                    row, "inhibitor", f"repeats row {first} for one enzyme, and counts once"
                )
                inhibition = (NO_SPECIES, 0.0)
        second, michaelis, kind, dissociation = reader.second(row, reverse)
        of_first = (reader.index[own[0]], products[0], *reverse[:2], *inhibition)
        of_second = (second, michaelis, [*products, NO_SPECIES][1], reverse[2])
        steps.append((*of_first, *of_second, kind, dissociation))
        written = zip(products, reader.products[row.number] or [""], strict=True)
        sides.append(Sides(own, [text if p == NO_SPECIES else names[p] for p, text in written]))
    return Mechanisms(*map(np.array, zip(*steps, strict=True))), names, sides


def line_order(mechanisms: Mechanisms) -> list[int] | None:
    """The steps in the order in which molecules pass them, if that is one line through them all."""
    products, order = mechanisms.product.tolist(), [0]
    named = max(*products, mechanisms.inhibitor.max())
    if mechanisms.substrate.max() + 1 < len(products) or named >= len(products):
        return None
    if mechanisms.second_michaelis.any():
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
