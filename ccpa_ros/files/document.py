"""YAML or JSON text as plain data that remembers its lines.

YAML's own typing is not used: it makes ``no`` false, ``2e-3`` a string and ``010`` eight. Scalars
stay text, and the reader of each key says what type it wants.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import yaml

from ccpa_ros.files import limits
from ccpa_ros.files.fields import BadField, Field, Mapping, Sequence, Steps
from ccpa_ros.files.text import FileError, PathLike, read_text

Result = TypeVar("Result")

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_LONGEST_LIST = max(limits.ROBOTS, limits.OBSTACLES, limits.SETPOINTS_PER_ROBOT)
_TOO_DEEP = f"is nested deeper than the limit of {limits.NESTING} levels"
_STANDARD_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|seq|map|merge)")


def read_document(
    path: PathLike, limit: int, reader: Callable[[Field], Result], needed: str = "robots"
) -> Result:
    """Parse the file, at most ``limit`` bytes, and give it to ``reader``; errors gain a line."""
    text = read_text(path, limit)
    data = _parse_json(path, text)
    if data is None:
        data = _parse_yaml(path, text)
    if data is None:
        raise FileError(path, f"is empty; it needs at least the key {needed}", line=1)
    try:
        return reader(Field(data))
    except BadField as error:
        raise FileError(path, error.problem, _line(text, data, error.steps), error.key) from None


def _parse_json(path: PathLike, text: str) -> Any:
    """The quick way to read a long plan. Anything doubtful is left to the YAML parser."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            raise ValueError
        return mapping

    try:
        data = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        if len(text) > limits.SCENARIO_BYTES:
            raise FileError(path, f"is not valid JSON: {error.msg}", error.lineno) from None
        return None
    except (ValueError, RecursionError):
        return None
    return data if isinstance(data, dict) else None


def _parse_yaml(path: PathLike, text: str) -> Any:
    is_json = text.lstrip().startswith("{")
    try:
        return _Builder(path, text.replace("\t", " ") if is_json else text).document()
    except yaml.MarkedYAMLError as error:
        if foreign := re.search(r"^[ \t]*(//|/\*|```)", text, re.MULTILINE):
            line = text.count("\n", 0, foreign.start()) + 1
            problem = f"neither YAML nor JSON allows a line that begins {foreign[1]}; delete it"
            raise FileError(path, problem, line) from None
        mark = error.problem_mark or error.context_mark
        lines = text.rstrip().split("\n")
        line = min(mark.line + 1, len(lines)) if mark else 1
        raise FileError(path, _syntax_advice(error, lines[line - 1], is_json), line) from None
    except yaml.YAMLError:
        found = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise FileError(path, "holds a control character; delete it", line) from None


def _syntax_advice(error: yaml.MarkedYAMLError, line: str, is_json: bool) -> str:
    # libyaml reads ahead, and may meet its own limit first.
    if "nesting depth" in str(error.problem):
        return _TOO_DEEP
    if not is_json and re.match(r" *(- *)?\t", line):
        return "YAML cannot be indented with tabs; use spaces"
    begun = ""
    if error.context and error.context_mark:
        begun = f" ({error.context} from line {error.context_mark.line + 1})"
    return (
        f"is not valid {'JSON' if is_json else 'YAML'}: {error.problem}{begun}; "
        f"check the brackets, commas, colons and {'quotes' if is_json else 'indentation'}"
    )


def _line(text: str, data: Any, steps: Steps) -> int | None:
    """The line of the value at ``steps``, or of the nearest thing that holds it."""
    if isinstance(data, dict) and not isinstance(data, Mapping):
        if "\n" not in text.strip():
            return 1
        try:
            data = _parse_yaml("", text)
        except FileError:
            return None
    line = 1
    for step in steps:
        try:
            line, data = data.lines[step], data[step]
        except (AttributeError, LookupError, TypeError):
            break
    return line


class _Builder:
    """Builds data from the parser's events, so that it can stop as soon as a limit is passed."""

    def __init__(self, path: PathLike, text: str) -> None:
        self._path = path
        self._events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._value(next(self._events), 0, None)
                if data is not None and content is not None:
                    raise self._error(event, "a second document begins here; keep only one")
                data = content if data is None else data
        return data

    def _value(self, event: Any, depth: int, key: str | None) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                problem = f"*{event.anchor} needs a complete &{event.anchor} above it"
                raise self._error(event, problem, key)
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        self._count(event, 1)
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f"the tag {event.tag} is not read; write a plain value", key)
        if depth > limits.NESTING:
            raise self._error(event, _TOO_DEEP)
        if isinstance(event, yaml.ScalarEvent):
            is_null = event.value in _NULLS and not event.style and key != "name"
            value = None if is_null else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth, key)
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _sequence(self, depth: int, key: str | None) -> Sequence:
        sequence, scalars = Sequence(), []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if len(sequence) == _LONGEST_LIST:
                most = limits.ROBOTS if key == "robots" else _LONGEST_LIST
                raise self._error(event, f"has too many entries; the limit is {most:,}", key)
            sequence.lines.append(_line_of(event))
            sequence.append(self._value(event, depth + 1, key))
            if isinstance(event, yaml.ScalarEvent):
                scalars.append(event)
        if len(scalars) == len(sequence):
            self._refuse_decimal_commas(scalars, key)
        return sequence

    def _refuse_decimal_commas(self, scalars: list[Any], key: str | None) -> None:
        """``[3,5, 0]`` would otherwise pass for a point in three dimensions."""
        pairs = list(pairwise(scalars))
        tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for whole, part in tight:
            if not re.fullmatch(r"[-+]?\d+,\d+", typed := f"{whole.value},{part.value}"):
                continue
            if len(tight) < len(pairs) or re.match(r"0\d", part.value):
                problem = (
                    f"{typed} looks like a decimal comma; write {whole.value}.{part.value} with "
                    "a point, or put a space after the comma if these are two numbers"
                )
                raise self._error(whole, problem, key)

    def _mapping(self, depth: int) -> Mapping:
        mapping, merged = Mapping(), []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word, followed by a colon")
            if len(mapping) == _LONGEST_LIST:
                raise self._error(event, f"has too many keys; the limit is {_LONGEST_LIST:,}")
            key, anchors = event.value, len(self._anchors)
            value = self._value(next(self._events), depth + 1, key)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(each, Mapping) for each in merged[-limits.NESTING :]):
                    raise self._error(event, "needs keys and values to merge, as in <<: *base", key)
                if len(merged) > limits.NESTING:
                    raise self._error(event, f"merges more than the limit of {limits.NESTING}", key)
                continue
            # A bare number is the tail of a decimal comma, which the reader explains better.
            if key in mapping and not (key.isdigit() and value is None):
                problem = f"is repeated (first on line {mapping.lines[key]}); keep only one"
                raise self._error(event, problem, key)
            mapping[key], mapping.lines[key] = value, _line_of(event)
            if len(self._anchors) > anchors:
                mapping.anchoring.add(key)
        for source in merged:
            for key in [key for key in source if key not in mapping]:
                mapping[key], mapping.lines[key] = source[key], source.lines[key]
        return mapping

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > limits.YAML_VALUES:
            raise self._error(
                event,
                f"holds more than the limit of {limits.YAML_VALUES:,} values, "
                "counting each alias as all that it stands for",
            )

    def _error(self, event: Any, problem: str, key: str | None = None) -> FileError:
        return FileError(self._path, problem, _line_of(event), key and key[:80])


def _line_of(event: Any) -> int:
    return int(event.start_mark.line) + 1
