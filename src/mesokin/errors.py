"""The one kind of error that users are meant to see."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class StudyError(ValueError):
    """Bad input. The message names the file, the key or row, and the mend."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any StudyError raised inside."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """Users' text for a message: short, on one line, with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def first_few(texts: Sequence[str], most: int) -> str:
    """As in "a, b and 3 more"."""
    more = len(texts) - most
    return ", ".join(texts[:most]) + f" and {more} more" * (more > 0)


def suggestion(word: object, valid: Iterable[str]) -> str:
    """The nearest valid word, or the list of them when none is near."""
    by_folded = {name.lower().replace("_", ""): name for name in valid}
    nearest = get_close_matches(str(word)[:100].lower().replace("_", ""), by_folded, 1, 0.5)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return "use one of: " + ", ".join(list(by_folded.values())[:30])
