"""Logs of a robot following setpoints, from CSV as programs and spreadsheets write it."""

from __future__ import annotations

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ccpa_ros.files import limits
from ccpa_ros.files.fields import nearest
from ccpa_ros.files.text import FileError, PathLike, read_text, write_whole
from ccpa_ros.model.values import Array, Mask

_COLUMNS = ("t", "setpoint_x", "setpoint_y", "setpoint_z", "x", "y", "z")
GAIN_COLUMN = "command_gain"
_EXPECTED = "the header must name t, setpoint_x, setpoint_y, x and y (setpoint_z and z for 3-D)"
_OTHER_NAMES = {"time": "t", "timestamp": "t"} | {f"setpoint{a}": f"setpoint_{a}" for a in "xyz"}
_OTHER_NAMES["commandgain"] = GAIN_COLUMN
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 1e-2, "mm": 1e-3}
_PER_SECOND = {"": 1.0, "1/s": 1.0}
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_HEADER_WITHIN = 200
_LONGEST_INTERVAL = 5.0


class Log(NamedTuple):
    """k samples of one robot.

    Attributes:
        times: In s since the recording began, increasing; shape (k,).
        setpoints: In m, shape (k, d).
        positions: As measured, in m; shape (k, d).
        notes: What the reader left out or assumed.
        gain: In 1/s, if the robot takes velocities: the gain that turned setpoints into them.
    """

    times: Array
    setpoints: Array
    positions: Array
    notes: tuple[str, ...] = ()
    gain: float | None = None

    def part(self, rows: slice | Mask, axes: int = 3) -> Log:
        """Those samples, with at most that many axes."""
        setpoints, positions = self.setpoints[rows, :axes], self.positions[rows, :axes]
        return self._replace(times=self.times[rows], setpoints=setpoints, positions=positions)


class _Column(NamedTuple):
    name: str
    place: int
    scale: float


def load_log(path: PathLike) -> Log:
    """Read a CSV log; raises FileError with the line, the column and the fix."""
    lines = read_text(path, limits.LOG_BYTES).split("\n")
    header_line, delimiter, header = _find_header(path, lines)
    columns = _columns(path, header_line, header)
    values, numbers, incomplete = array("d"), array("l"), []
    row: list[float] = []
    for line, cells in _rows(path, lines, header_line, delimiter):
        if cells == header:
            continue
        if any(cells[len(header) :]):
            raise FileError(
                path,
                f"has {len(cells)} cells under {len(header)} headings; with commas between "
                "cells, write decimals with a point, or separate the cells with semicolons",
                line,
            )
        # A short row was cut off or has shifted, so none of its cells can be trusted.
        row = []
        if len(cells) > max(column.place for column in columns):
            row = [_number(path, line, each.name, cells[each.place]) for each in columns]
        if not row or math.isnan(sum(row)):
            incomplete.append(line)
        else:
            values.extend(row)
            numbers.append(line)
    if not numbers:
        blank = next((c.name for c, v in zip(columns, row, strict=False) if math.isnan(v)), None)
        problem = "has no complete row of numbers under its header; fill in every column"
        raise FileError(path, problem, header_line, blank)

    table = np.array(values).reshape(len(numbers), -1)
    order = _time_order(path, table[:, 0], numbers)
    table = table[order]
    table[:, 0] -= table[0, 0]
    table *= [column.scale for column in columns]
    if len(table) > 1 and (interval := np.median(np.diff(table[:, 0]))) > _LONGEST_INTERVAL:
        problem = f"samples are {interval:g} s apart; if t is not in seconds, head it as t [ms]"
        raise FileError(path, f"{problem}, t [us] or t [ns]", header_line, "t")
    notes = []
    if incomplete:
        notes.append(f"incomplete rows left out: {len(incomplete)}, from line {incomplete[0]} on")
    if len(order) < len(numbers):
        notes.append(f"rows left out that repeat a time: {len(numbers) - len(order)}")
    gain = None
    if columns[-1].name == GAIN_COLUMN:
        gain, table = _one_gain(path, table[:, -1], np.array(numbers)[order]), table[:, :-1]
    setpoints, positions = np.hsplit(table[:, 1:], 2)
    return Log(table[:, 0], setpoints, positions, tuple(notes), gain)


def save_log(path: PathLike, log: Log) -> None:
    """Write a CSV log whole, or leave what was at ``path`` untouched."""
    axes = "xyz"[: log.positions.shape[1]]
    header = ["t", *(f"setpoint_{axis}" for axis in axes), *axes]
    rows = np.column_stack([log.times, log.setpoints, log.positions])
    lines = [",".join(f"{value:.6f}" for value in row) for row in rows.tolist()]
    if log.gain is not None:
        header.append(GAIN_COLUMN)
        lines = [f"{line},{log.gain!r}" for line in lines]
    write_whole(path, "\n".join([",".join(header), *lines, ""]).encode())


def _one_gain(path: PathLike, gains: Array, lines: np.ndarray) -> float:
    if (is_wrong := (gains != gains[0]) | (gains <= 0)).any():
        problem = "must be the same number above zero in every row; give one run to a file"
        raise FileError(path, problem, int(lines[is_wrong.argmax()]), GAIN_COLUMN)
    return float(gains[0])


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _heading(cell: str) -> tuple[str, str]:
    """The column's name and unit: "Setpoint X [mm]" is setpoint_x, in mm."""
    name, _, unit = re.sub(r"[(/[]", "[", cell.lower(), count=1).partition("[")
    name = re.sub(r"[\s.-]+", "_", name.strip(" #%'*:"))
    return _OTHER_NAMES.get(name, name), re.sub("[µμ]", "u", unit.strip(" ])"))


def _find_header(path: PathLike, lines: list[str]) -> tuple[int, str, list[str]]:
    """The line and the delimiter that give the most known headings."""
    best: tuple[int, int, str, list[str]] = (0, 1, ",", [])
    for (number, line), delimiter in itertools.product(
        enumerate(lines[:_HEADER_WITHIN], start=1), ",;\t| "
    ):
        cells = _split(line[:20_000], delimiter)
        known = len({_heading(cell)[0] for cell in cells} & set(_COLUMNS))
        # A title may list the columns too; the header is the last such line before the numbers.
        is_later_title = (
            known == best[0] and number > best[1] and not _has_numbers(lines, best[1], number)
        )
        if known > best[0] or is_later_title:
            best = known, number, delimiter, cells
    if best[0] == 0:
        raise FileError(path, f"has no header: {_EXPECTED}", 1)
    return best[1:]


def _has_numbers(lines: list[str], after: int, before: int) -> bool:
    return any(re.match(r"\W*\d", line) for line in lines[after : before - 1])


def _columns(path: PathLike, line: int, header: list[str]) -> list[_Column]:
    """Time, then the setpoint's axes, then the position's, and last any gain."""
    headings = [_heading(cell) for cell in header]
    names = [name for name, _ in headings]
    present = [axis for axis in "xyz" if axis in names or f"setpoint_{axis}" in names]
    axes = "xyz"[: "xyz".index(present[-1]) + 1] if present else "xy"
    strangers = [name for name in names if name not in _COLUMNS]
    if axes == "xyz" and "setpoint_z" not in names and not nearest("setpoint_z", strangers, 0.8):
        axes = "xy"
    # Ignoring a misspelt gain would fit a robot that takes velocities as one that does not.
    gain = [GAIN_COLUMN] if nearest(GAIN_COLUMN, strangers, 0.85) else []
    columns = []
    for name in ("t", *(f"setpoint_{axis}" for axis in axes), *axes, *gain):
        if name not in names:
            typed = nearest(name, strangers)
            advice = f"is {typed!a} meant to be it? Rename it" if typed else _EXPECTED
            raise FileError(path, f"this column is missing; {advice}", line, name)
        if names.count(name) > 1:
            raise FileError(path, "this column is repeated; keep only one", line, name)
        unit = headings[names.index(name)][1]
        units = {"t": _SECONDS, GAIN_COLUMN: _PER_SECOND}.get(name, _METRES)
        if unit not in units:
            known = ", ".join(filter(None, units))
            raise FileError(path, f"the unit {unit[:20]!a} is unknown; use {known}", line, name)
        columns.append(_Column(name, names.index(name), units[unit]))
    return columns


def _rows(
    path: PathLike, lines: list[str], header_line: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(itertools.islice(lines, header_line, None), header_line + 1):
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise FileError(path, f"is not a row of CSV: {error}", number) from None
        if any(cells) and not re.match(r"#(?![A-Z/]+[!?0]*$)", cells[0]):
            yield number, cells


def _number(path: PathLike, line: int, column: str, cell: str) -> float:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        if cell.lower() in _MISSING:
            return math.nan
        advice = "write a plain number, with no unit and no thousands separator"
        raise FileError(path, f"{cell[:40]!a} is not a number; {advice}", line, column) from None
    if abs(number) > (1e20 if column == "t" else 1e12):
        raise FileError(path, f"{cell[:40]} is too large; remove this row", line, column)
    return number


def _time_order(path: PathLike, times: Array, lines: Sequence[int]) -> np.ndarray:
    """The rows by time, each time once. A clock that restarts would interleave two runs."""
    steps = np.diff(times)
    forwards = steps * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    moving = forwards[forwards != 0]
    if len(moving) and forwards.min() < -10 * np.median(np.abs(moving)):
        row = int(forwards.argmin()) + 1
        problem = f"time jumps from {times[row - 1]:g} to {times[row]:g}; give one run to a file"
        raise FileError(path, problem, lines[row], "t")
    order = np.unique(times, return_index=True)[1]
    if len(order) < len(times) / 2:
        problem = "most rows repeat a time; write t with more digits, and one robot to a file"
        raise FileError(path, problem, lines[int(np.argmax(steps == 0)) + 1], "t")
    return order
