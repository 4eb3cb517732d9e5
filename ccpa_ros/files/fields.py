"""Typed access to parsed data, with errors that say where and how to mend."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.values import LARGEST

Steps = tuple[str | int, ...]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}
# Words that people reach for, and that no spelling distance would match.
_SYNONYMS = {
    "agents": "robots",
    "deadline": "by",
    "id": "name",
    "pos": "position",
    "radius": "diameter",
    "size": "diameter",
    "speed": "max_speed",
    "target": "goal",
    "time": "t",
    "walls": "bounds",
    "waypoints": "goals",
}


class Mapping(dict[str, Any]):
    """A mapping from a file: the line of each key, and the keys whose values define anchors."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self.anchoring: set[str] = set()


class Sequence(list[Any]):
    """A list from a file, with the line of each item."""

    def __init__(self) -> None:
        self.lines: list[int] = []


class BadField(InvalidValue):
    """An invalid value, and the keys and indices (``steps``) that lead to it."""

    def __init__(self, steps: Steps, problem: str) -> None:
        key = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in steps)
        super().__init__(key.removeprefix(".") or "top level", problem)
        self.steps = steps


class Field(NamedTuple):
    """A parsed value and where it stands."""

    value: Any
    steps: Steps = ()

    def error(self, problem: str) -> BadField:
        """The error to raise about this value."""
        return BadField(self.steps, problem)

    def entries(self, known: Collection[str], ignored: Collection[str] = ()) -> dict[str, Field]:
        """The values under ``known`` keys. Any other key that is not ``ignored`` is refused."""
        if not isinstance(self.value, dict):
            example = next(iter(known))
            raise self._expected(f"keys and values, such as {{{example}: ...}}")
        entries = {}
        for key, value in self.value.items():
            if key in known:
                entries[key] = Field(value, (*self.steps, key))
            elif key not in ignored:
                raise BadField((*self.steps, str(key)), _unknown(str(key), value, known))
        return entries

    def require(self, entries: dict[str, Field], key: str, example: str) -> Field:
        """The entry ``key`` of this mapping, which must be there."""
        if key not in entries:
            raise BadField((*self.steps, key), f"is missing; add it, as in {key}: {example}")
        return entries[key]

    def items(self, what: str, limit: int) -> list[Field]:
        """The items of a list of at most ``limit`` of ``what``."""
        if not isinstance(self.value, list | tuple):
            raise self._expected(f"a list of {what}, each after a '- ' or all within [ ]")
        if len(self.value) > limit:
            raise self.error(f"has {len(self.value):,} {what}; the limit is {limit:,}")
        return [Field(value, (*self.steps, index)) for index, value in enumerate(self.value)]

    def text(self) -> str:
        """A word."""
        if not isinstance(self.value, str):
            raise self._expected("a word")
        return self.value.strip()

    def flag(self) -> bool:
        """True or false."""
        word = str(self.value).strip().lower() if isinstance(self.value, str | int) else ""
        if word not in _FLAGS:
            raise self._expected("true or false")
        return _FLAGS[word]

    def number(self) -> float:
        """A finite number."""
        number = self._real()
        if not abs(number) <= LARGEST:
            raise self._expected(f"a finite number (not NaN), at most {LARGEST:g} in size")
        return float(number)

    def integer(self) -> int:
        """A whole number, also if typed as ``3.0``."""
        if isinstance(self.value, str) and re.fullmatch(r"[-+]?[0-9]{1,30}", self.value):
            return int(self.value)
        number = self._real()
        if not abs(number) < 1e30 or number != int(number):
            raise self._expected("a whole number")
        return int(number)

    def point(self, dimension: int | None = None, like: str = "") -> list[float]:
        """1 to 3 coordinates; exactly ``dimension`` of them, if given, as ``like`` has."""
        if not isinstance(self.value, list | tuple) or not self.value:
            raise self._expected("a list of 1 to 3 coordinates, such as [3.5, 0.5]")
        count = len(self.value)
        if count > 3:
            raise self.error(
                f"has {count} coordinates, but at most 3 are allowed; "
                "write decimals with a point, not a comma, as in [3.5, 0.5]"
            )
        if dimension not in (None, count):
            raise self.error(
                f"has {count} coordinate{'s' * (count > 1)}, but {like} has {dimension}; "
                "give every position the same number of dimensions"
            )
        return [Field(value, self.steps).number() for value in self.value]

    def matrix(self, depth: int = 2) -> Any:
        """A number, a tuple of them, or a tuple of such rows."""
        if not isinstance(self.value, list | tuple) or depth == 0:
            return self.number()
        if len(self.value) > 3:
            raise self.error(
                f"has {len(self.value)} entries, but takes a number, one per axis, or a list of "
                "rows; write decimals with a point, not a comma"
            )
        return tuple(Field(value, self.steps).matrix(depth - 1) for value in self.value)

    @contextmanager
    def blamed(self, entries: dict[str, Field]) -> Iterator[None]:
        """Give an error from the model the place of the entry that it names, or else this one."""
        try:
            yield
        except BadField:
            raise
        except InvalidValue as error:
            steps = entries[error.key].steps if error.key in entries else (*self.steps, error.key)
            raise BadField(steps, error.problem) from None

    def _real(self) -> Any:
        value = self.value
        if type(value) is float or (isinstance(value, Real) and not isinstance(value, bool)):
            return value
        word = value.strip() if isinstance(value, str) and len(value) < 400 else ""
        if _NUMBER.fullmatch(word):
            return float(word)
        if word.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
            return math.nan
        if _NUMBER.fullmatch(pointed := word.replace(",", ".")):
            raise self.error(f"{word} has a decimal comma; write {pointed} with a point")
        if word.endswith("%") and _NUMBER.fullmatch(percent := pointed[:-1].strip()):
            raise self.error(f"takes no percentage; write {float(percent) / 100:g} for {word}")
        raise self._expected("a plain number in SI units (m, s), such as 0.5")

    def _expected(self, what: str) -> BadField:
        if self.value is None:
            return self.error(f"is empty, but must be {what}")
        kinds = {dict: "keys and values", list: "a list", tuple: "a list"}
        kind = next((name for each, name in kinds.items() if isinstance(self.value, each)), None)
        return self.error(f"must be {what}, not {kind or ascii(self.value)[:60]}")


def nearest(word: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    """The one of ``known`` that ``word`` was most likely meant to be."""
    word = word[:80].strip().lower()
    if _SYNONYMS.get(word) in known:
        return _SYNONYMS[word]
    return next(iter(difflib.get_close_matches(word, list(known), 1, cutoff)), None)


def _unknown(key: str, value: Any, known: Collection[str]) -> str:
    if value is None and key[:1].isdigit():
        return f"looks like the tail of a decimal comma; write a point, as in 0.{key[:20]}"
    if key.split(":")[0] in known:
        return "needs a space after the colon"
    if meant := nearest(key, known):
        return f"unknown key; did you mean {meant}?"
    return f"unknown key; the keys here are {', '.join(known)}"
