"""The commonest of a sweep's notes, with like sentences said once."""

import re
from collections import Counter
from collections.abc import Collection
from functools import cache
from itertools import groupby

import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.kinds import kind_of
from mesokin.tables.parts import ROWS, n_rows
from mesokin.tables.words import count, place, row_name, show

_MOST_LINES = 6
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
_WORD = re.compile(r"[^\s,.:;`]+")

Like = dict[str, str]
"""Sentences that differ only in numbers and species, each by the note that has it."""


def _scope(table: pd.DataFrame, rows: pd.DataFrame, about: About, is_same: bool) -> str:
    """Which rows a sentence is about, unless it is the same for all of them."""
    if is_same and len(rows) == len(table):
        return ""
    points, axes, units = rows["point"].unique(), about.axes, about.units
    if axes and len(points) > (not is_same) and table["point"].isin(points).sum() == len(rows):
        word, first, others = (
            "at",
            place(rows.iloc[0], axes, units),
            (len(points) - 1, "more point"),
        )
    else:
        name = row_name(rows.iloc[0], [*axes, *kind_of(table).keys], units)
        word, first, others = "for", name, (n_rows(rows) - 1, "more row")
    joint = " and" if is_same else f", and alike {word}"
    return f"{word.capitalize()} {first}" + f"{joint} {count(*others)}" * bool(others[0]) + ": "


def _alike(texts: Collection[str], species: Collection[str], said: str) -> list[Like]:
    """In the order in which they first appear, and without those that have been `said`."""

    @cache
    def pattern(sentence: str) -> str:
        return _WORD.sub(lambda word: "#" if word[0] in species else word[0], sentence)

    found: dict[tuple[str, int], Like] = {}
    for text in texts:
        # One note may list several states, and each is wanted.
        seen = Counter[str]()
        for sentence in re.split(r"(?<=\.) ", text):
            if sentence.rstrip(".").lower() not in said:
                seen[key := pattern(_NUMBER.sub("#", sentence))] += 1
                found.setdefault((key, seen[key]), {})[text] = sentence
    return list(found.values())


def notes(table: pd.DataFrame, about: About, species: Collection[str], said: str) -> list[str]:
    """From the rows of `tally`. `said` is the headline, which may have quoted a note."""
    sizes = table[table["note"] != ""].groupby("note", sort=False)[ROWS].sum().to_dict()
    # Sentences that always come together stay together.
    groups = [[*each] for _, each in groupby(_alike(sizes, species, said.lower()), dict.keys)]
    weights, lines = (
        pd.Series([sum(sizes[text] for text in each[0]) for each in groups], dtype=int),
        [],
    )
    for group in (groups[index] for index in sorted(weights.nlargest(_MOST_LINES).index)):
        rows = table[table["note"].isin(list(group[0]))]
        is_same = all(len(set(like.values())) == 1 for like in group)
        text = " ".join(like[rows["note"].iloc[0]] for like in group)
        lines.append(_scope(table, rows, about, is_same) + show(text))
    if (more := len(groups) - _MOST_LINES) > 0:
        lines.append(f"The column `note` has {count(more, 'more note')}.")
    return lines
