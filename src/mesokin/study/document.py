"""YAML as plain lists, mappings and text.

Every scalar stays text until its key says what it is. So `1e-3` and `1/60` can be numbers, while
`007`, `no` and `1:30` are never octal, false or ninety.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from mesokin import limits
from mesokin.errors import StudyError, quoted

_NULL = re.compile(r"^(|~|null|Null|NULL)$")


class _Reader:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events, self._values = events, 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._deepest = 0

    def value(self, event: Any, depth: int) -> Any:
        line, before, outer = f"line {event.start_mark.line + 1}", self._values, self._deepest
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise StudyError(
                    f"{line}: *{event.anchor} is not defined above: add &{event.anchor}"
                )
            value, size, height = self._anchors[str(event.anchor)]
            self._count(line, size, depth + height)
            return value
        self._deepest = 0
        self._count(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and _NULL.match(event.value) else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before, self._deepest - depth)
        self._deepest = max(self._deepest, outer)
        return value

    def _count(self, line: str, values: int, depth: int) -> None:
        self._values, self._deepest = self._values + values, max(self._deepest, depth)
        if depth > limits.NESTING:
            raise StudyError(f"{line}: nested over {limits.NESTING} deep: check the brackets")
        if self._values > limits.YAML_VALUES:
            raise StudyError(
                f"{line}: over {limits.YAML_VALUES:,} values, counting aliases in full: "
                "use ranges or a step table"
            )

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, object]:
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        for event in self._members():
            line = f"line {event.start_mark.line + 1}"
            if not isinstance(event, yaml.ScalarEvent):
                raise StudyError(f"{line}: a key must be plain text: put it in quotes")
            key, value = event.value, self.value(next(self._events), depth + 1)
            if key == "<<" and event.implicit[0]:
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise StudyError(f"{line}: `<<` takes a mapping: point it at one")
                    merged = part | merged
            elif key in own:
                raise StudyError(f"{line}: the key {quoted(key)} is repeated: keep one")
            else:
                own[key] = value
        return merged | own


def parse(text: str) -> Any:
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    documents = []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(_Reader(events).value(event, 0))
    except (yaml.YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "bad characters")
        mend = "check the brackets and quotes, and indent with spaces"
        if mark and re.search(r"\{.*\w\[.*\]\s*:", "".join(text.split("\n")[mark.line :][:1])):
            mend = 'inside { }, put a key such as "K_M[A]" in quotes'
        raise StudyError(f"{place}not valid YAML ({problem}): {mend}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise StudyError("holds several YAML documents: remove the `---` between them")
    return documents[0] if documents else None


def from_python(value: Any, depth: int = 0) -> Any:
    """Python values in the form that `parse` gives."""
    if depth > limits.NESTING:
        raise StudyError(f"nested over {limits.NESTING} deep: check for a list that holds itself")
    if isinstance(value, Mapping):
        return {str(key): from_python(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (not isinstance(value, str) and np.ndim(value)):
        return [from_python(item, depth + 1) for item in value]
    return None if value is None else str(value)


class _Dumper(yaml.SafeDumper):
    """Leaves numbers unquoted, though they are held as text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [("tag:yaml.org,2002:null", re.compile(f"{_NULL.pattern}|^<<$"))]
    }


def dump(document: Any) -> str:
    return yaml.dump(
        from_python(document),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
