"""From the thresholds that a jump's target has passed to the new counts, with no branch."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby

from mesokin.ssa.codegen.emit import FLOAT_FORMATS, Value, bits_of

Columns = dict[int, list[int]]
"""By species, its change in each reaction."""

_FOR_A_FIELD, _FOR_A_WORD = 4, 2
"""What it costs, in choices, to add a field to its count, and a word of one species."""


def choices(columns: Iterable[list[int]]) -> int:
    """How often these species' changes differ from those in the reaction before."""
    return len(list(groupby(zip(*columns, strict=True)))) - 1


def _field_bits(column: list[int]) -> int:
    return (max(0, *column) - min(0, *column)).bit_length()


def _neighbours(columns: Columns, bits: int) -> list[Columns]:
    """Groups of species whose fields fit one mantissa."""
    groups: list[Columns] = []
    room = 0
    for species, column in columns.items():
        if (size := _field_bits(column)) > room or not groups:
            groups.append({})
            room = FLOAT_FORMATS[bits].digits
        groups[-1][species], room = column, room - size
    return groups


def _pays_to_pack(group: Columns) -> bool:
    apart = sum(choices([column]) + _FOR_A_WORD for column in group.values())
    return choices(group.values()) + _FOR_A_WORD + _FOR_A_FIELD * len(group) < apart


class Word:
    """A number for each reaction that holds one species' change, or several as fields of bits."""

    def __init__(self, columns: Columns, like: Value) -> None:
        self._species, self._fields = list(columns), list[tuple[Value, Value, Value]]()
        by_reaction = [(0,) * len(columns), *zip(*columns.values(), strict=True)]
        if len(columns) > 1:
            numbers = self._packed(by_reaction, like)
        else:
            numbers = [like.hidden(change) for (change,) in by_reaction]
        self._unchanged, self.first = numbers[:2]
        self._options = {
            reaction: numbers[reaction + 1]
            for reaction in range(1, len(numbers) - 1)
            if by_reaction[reaction + 1] != by_reaction[reaction]
        }

    def _packed(self, by_reaction: list[tuple[int, ...]], like: Value) -> list[Value]:
        form = FLOAT_FORMATS[bits_of(like.kind)]
        mantissa, whole = form.digits, like.view(form.integer)
        columns = [list(column) for column in zip(*by_reaction, strict=True)]
        sizes, lowest = list(map(_field_bits, columns)), list(map(min, columns))
        places = list(accumulate(sizes, initial=0))[:-1]
        # Under this exponent, the lowest bit is worth 1.
        exponent = form.bias + mantissa << mantissa
        for size, low, place in zip(sizes, lowest, places, strict=True):
            mask = whole.hidden(exponent | (1 << size) - 1 << place)
            unit, base = like.hidden(2.0**-place), like.hidden(2.0 ** (mantissa - place) - low)
            self._fields.append((mask, unit, base))

        def packed(changes: Sequence[int]) -> int:
            fields = zip(changes, lowest, places, strict=True)
            return exponent + sum(change - low << place for change, low, place in fields)

        return [whole.hidden(packed(changes)) for changes in by_reaction]

    def chosen(self, earlier: Value, beyond: dict[int, Value]) -> Value:
        """`beyond` says of some reactions whether they or later ones fire. Else it is `earlier`."""
        reactions = [reaction for reaction in beyond if reaction in self._options]
        if not reactions:
            return earlier
        # Only the last choice waits for the earlier ones.
        word = self._options[reactions[0]]
        for reaction in reactions[1:]:
            word = beyond[reaction].choose(self._options[reaction], word)
        return beyond[reactions[0]].choose(word, earlier)

    def added(self, counts: list[Value], word: Value, active: Value | None) -> dict[int, Value]:
        """The new counts of its species."""
        if active:
            word = active.choose(word, self._unchanged)
        if not self._fields:
            return {species: counts[species] + word for species in self._species}
        return {
            species: (word & mask).view(unit.kind.element).times_plus(unit, counts[species] - base)
            for species, (mask, unit, base) in zip(self._species, self._fields, strict=True)
        }


def words_of(columns: Columns, like: Value) -> list[Word]:
    """Make them before the loop of jumps, for counts of the type of `like`."""
    changing = {species: column for species, column in columns.items() if any(column)}
    groups: list[Columns] = []
    for group in _neighbours(changing, bits_of(like.kind)):
        groups += [group] if _pays_to_pack(group) else [{s: column} for s, column in group.items()]
    return [Word(group, like) for group in groups]
