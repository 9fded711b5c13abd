"""From the thresholds that a jump's target has passed to the new counts, with no branch."""

from collections.abc import Sequence
from itertools import accumulate, groupby

from mesokin.ssa.codegen.emit import FLOAT_FORMATS, Value, bits_of

Columns = dict[int, list[int]]
"""By species, its change in each reaction."""

_FOR_A_SPAN, _FOR_A_FIELD = 3, 4
"""The operations that each way of updating a count takes."""
_CHAIN = 4
"""Choices that wait for each other. The chains run side by side."""


def spans(column: list[int]) -> list[tuple[int, int, int]]:
    """Few ranges, as (start, stop, amount), that add up to one species' change by reaction."""
    left = [*column, 0]
    found = []
    for start in range(len(column)):
        if amount := left[start]:
            next_zero = left.index(0, start)
            stop = max(i + 1 for i in range(start, next_zero) if left[i] == amount)
            left[start:stop] = [change - amount for change in left[start:stop]]
            found.append((start, stop, amount))
    return found


def _field_bits(column: list[int]) -> int:
    return (max(0, *column) - min(0, *column)).bit_length()


def _words_of(columns: Columns, bits: int) -> list[Columns]:
    """Neighbouring species share a word, as long as their fields fit its mantissa."""
    words: list[Columns] = []
    room = 0
    for species, column in columns.items():
        if (size := _field_bits(column)) > room or not words:
            words.append({})
            room = FLOAT_FORMATS[bits].digits
        words[-1][species], room = column, room - size
    return words


def _gain(column: list[int]) -> int:
    return _FOR_A_SPAN * len(spans(column)) - _FOR_A_FIELD


def _pays(word: Columns) -> bool:
    """Each choice waits for the one before it, so it counts twice."""
    choices = len(list(groupby(zip(*word.values(), strict=True))))
    return sum(map(_gain, word.values())) > 2 * choices


class Word:
    """Several species' changes as fields of one number, which one choice a reaction selects."""

    def __init__(self, columns: Columns, like: Value) -> None:
        form = FLOAT_FORMATS[bits_of(like.kind)]
        mantissa, whole = form.digits, like.view(form.integer)
        sizes = [_field_bits(column) for column in columns.values()]
        places = list(accumulate(sizes, initial=0))[:-1]
        lowest = [min(0, *column) for column in columns.values()]
        # Under this exponent, the lowest bit is worth 1.
        exponent = form.bias + mantissa << mantissa

        def packed(changes: Sequence[int]) -> int:
            fields = zip(changes, lowest, places, strict=True)
            return exponent + sum(change - low << place for change, low, place in fields)

        by_reaction = [packed(changes) for changes in zip(*columns.values(), strict=True)]
        numbers = [packed([0] * len(columns)), *by_reaction]
        self._unchanged = whole.hidden(numbers[0])
        self._choices = [
            (reaction, whole.hidden(number))
            for reaction, number in enumerate(by_reaction)
            if number != numbers[reaction]
        ]
        self._fields = {
            species: (
                whole.hidden(exponent | (1 << size) - 1 << place),
                like.hidden(2.0**-place),
                like.hidden(2.0 ** (mantissa - place) - low),
            )
            for species, size, low, place in zip(columns, sizes, lowest, places, strict=True)
        }

    def chosen(self, passed: list[Value]) -> Value:
        def chain(options: list[tuple[int, Value]]) -> tuple[int, Value]:
            first, word = options[0]
            for reaction, choice in options[1:]:
                word = passed[reaction].choose(choice, word)
            return first, word

        options = [(0, self._unchanged), *self._choices]
        starts = range(0, len(options), _CHAIN)
        return chain([chain(options[start : start + _CHAIN]) for start in starts])[1]

    def added(self, counts: dict[int, Value], word: Value) -> dict[int, Value]:
        return {
            species: (word & mask).view(unit.kind.element).times_plus(unit, counts[species] - base)
            for species, (mask, unit, base) in self._fields.items()
        }


class Changes:
    """Make it before the loop of jumps, for counts of the type of `like`."""

    def __init__(self, columns: Columns, like: Value) -> None:
        bits = bits_of(like.kind)
        fit = {s: c for s, c in columns.items() if _field_bits(c) <= FLOAT_FORMATS[bits].digits}
        gaining = {species: column for species, column in fit.items() if _gain(column) > 0}
        words = [word for word in _words_of(gaining, bits) if _pays(word)]
        self._words = [Word(word, like) for word in words]
        packed = {species for word in words for species in word}
        self._spans = {s: spans(column) for s, column in columns.items() if s not in packed}

    def added(self, counts: dict[int, Value], passed: list[Value]) -> dict[int, Value]:
        """`passed` says of each reaction, and of the end, whether the target has got that far."""
        counts = dict(counts)
        for word in self._words:
            counts |= word.added(counts, word.chosen(passed))
        for species, ranges in self._spans.items():
            for start, stop, amount in ranges:
                within = passed[start] ^ passed[stop]
                counts[species] = within.choose(counts[species] + amount, counts[species])
        return counts
