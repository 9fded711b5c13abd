"""Ditto marks, which stand for the cell above. In delimited text a straight one is also a quote."""

import csv
import re
from collections.abc import Iterator
from functools import lru_cache

DITTO = re.compile(
    r"""(?i)(?:[-–—]+ ?)?(?:["〃″”“„»]|''|’’|,,)(?: ?[-–—]+)?|idem|ditto|do\.|same|same as above"""
)


def _lone_quotes(text: str, delimiter: str, width: int) -> Iterator[int]:
    """The positions of the quotes that are ditto marks, and do not open a quoted cell."""
    end = rf"[{re.escape(delimiter)}\n]"
    opening = re.compile(rf'(?<![^{end[1:]}) *+"')
    closing = re.compile(r'((?:[^"]++|"")*+)"')
    cell_end = re.compile(rf"[ \xa0]*+(?:{end}|\Z)")

    def rest_of_line(start: int) -> str:
        stop = text.find("\n", start)
        return text[start : stop if stop >= 0 else None]

    @lru_cache(maxsize=1)
    def is_short(line_start: int) -> bool:
        line = rest_of_line(line_start)
        return len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) < width

    def opens_a_cell(start: int, closed: re.Match[str]) -> bool:
        """Whether this quote and the next enclose a cell, or are two ditto marks."""
        inside = closed[1]
        if not cell_end.match(text, closed.end()):
            return False
        if not inside.rstrip(" ").endswith((delimiter, "\n")):
            return inside.count(delimiter) < width - 1 or "\n" not in inside
        line_start = text.rfind("\n", 0, start) + 1
        if "\n" not in inside:
            return not is_short(line_start)
        # As one cell, it must neither hold a row nor make its own too long.
        around = text[line_start:start] + rest_of_line(closed.end())
        return max(inside.count(delimiter) + 1, around.count(delimiter)) < width

    position = 0
    while found := opening.search(text, position):
        position = found.end()
        closed = closing.match(text, position)
        if cell_end.match(text, position) and not (closed and opens_a_cell(position, closed)):
            yield position - 1
        elif closed:
            position = closed.end()


def with_dittos_quoted(text: str, delimiter: str, width: int) -> str:
    """The text with each ditto mark escaped. `width` is the header's number of cells."""
    if '"' not in text:
        return text
    places = list(_lone_quotes(text, delimiter, width))
    return '"""'.join(text[a:b] for a, b in zip([0, *places], [*places, None], strict=True))
