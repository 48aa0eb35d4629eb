"""Rows of numbers in a text file of any size, in whichever dialect it was last saved."""

import contextlib
import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.sources.units import microvolts_per
from edgesleep.text_files import open_text

MAX_LINE_CHARACTERS = 100_000
TIME_NAME = re.compile(  # also OpenViBE's "Time:250Hz"
    r"time[ _]?(stamps?)?(:(?P<hz>\d{1,6}(\.\d+)?) ?Hz"
    r"|[ _(\[]*(?P<unit>s|secs?|seconds|ms|msec|[uµμ]s)?[)\]]?)",
    re.IGNORECASE,
)
# Columns that only some rows fill. OpenViBE gives its rate in the first row alone.
EVENT_NAME = re.compile(r"marker|event|elements$|annotation|comment|sampling rate$", re.IGNORECASE)
PER_SECOND = {"ms": 1e3, "msec": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "min": 1 / 60, "h": 1 / 3600}

_HEAD_CHARACTERS = 1 << 17
_BLOCK_CHARACTERS = 1 << 19
_MAX_PREAMBLE_LINES = 100
_SEPARATORS = ("\t", ";", "|", ",", " ")  # the comma late, as it may be a decimal comma
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_BLANK = ' \t;,|"\x1a\ufeff'
_CLOCK = re.compile(
    r"(?:(?:(?P<date>(?:19|20)\d\d-\d\d-\d\d)|[-./\d]{8,10})[ T])?"
    r"(?P<h>\d\d?):(?P<min>\d\d):(?P<s>\d\d(?:[.,]\d+)?)"
    r"(?P<zone>Z| ?(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?)?"
)


@dataclass(frozen=True)
class SampleTable:
    """The top of a table of numbers, and a way to read the rest."""

    path: Path
    separator: str
    preamble: tuple[str, ...]  # the lines above the first row of numbers
    first_rows: tuple[tuple[str, ...], ...]
    separators: int  # in a row
    width: int  # of the first row with samples

    @cached_property
    def clock_column(self) -> int | None:
        """A column of times of day, read as seconds since midnight, or if dated since 1970."""
        return next((i for i, c in enumerate(self.first_rows[-1]) if _CLOCK.fullmatch(c)), None)

    @cached_property
    def is_dated(self) -> bool:
        return any(clock["date"] for clock in self._clocks())

    @property
    def zone_s(self) -> int | None:
        """How far the clock column is ahead of UTC, if it says."""
        return next((_zone_s(clock) for clock in self._clocks() if clock["zone"]), None)

    @property
    def has_index(self) -> bool:
        """Whether pandas has put its index first, under an empty heading."""
        return any(_is_numbering(row) and not row[0] for row in self._top_rows())

    @cached_property
    def names(self) -> list[str]:
        """The columns' names, if a line above the numbers gives them."""
        rows = [row for row in self._top_rows() if not _is_numbering(row)]
        timed = [row for row in rows if any(map(TIME_NAME.fullmatch, row))]
        fitting = [
            row for row in timed if len(row) >= self.width - 1
        ]  # a title may have more commas
        names = max(fitting or rows, key=len, default=[])
        return names if 2 * len(names) > self.width else []  # or else it is a title

    @property
    def fits_its_names(self) -> bool:
        """Whether rows and names match, apart from last columns of events."""
        if self.width <= len(self.names):
            return self._sample_columns <= self.separators + 1
        # A decimal comma would add a value too, but seldom a zero.
        extra = [row[len(self.names) :] for row in self.first_rows]
        are_events = [not cells or not _number(cells[0]) for cells in extra]
        return self.width == len(self.names) + 1 and sum(are_events) > 0.8 * len(extra)

    @cached_property
    def _sample_columns(self) -> int:
        """How many columns come before those of events."""
        count = len(self.names)
        while count and EVENT_NAME.match(self.names[count - 1]):
            count -= 1
        return count or self.width

    @cached_property
    def _fewest_cells(self) -> int:
        """If nearly all rows fill the columns of events, a shorter row has lost a value."""
        short = sum(len(row) < len(self.names) for row in self.first_rows)
        return self._sample_columns if short > 0.05 * len(self.first_rows) else self.width

    @cached_property
    def _event_row(self) -> re.Pattern[str]:
        """Matches a row with only a time and an event, as Mind Monitor writes for a blink."""
        mark = re.escape(self.separator)
        empty_cells = rf'(?:{mark}[" ]*(?={mark})){{{self._sample_columns - 1},}}'
        has_events = 1 < self._sample_columns < len(self.names) and self.separator != " "
        return re.compile(
            rf'[^{mark}]+{empty_cells}{mark}[" ]*[^" {mark}]' if has_events else "(?!)"
        )

    @property
    def units(self) -> dict[int, str]:
        """By column, if a line under the names gives them."""
        rows, names = self._top_rows(), self.names
        for row in rows[rows.index(names) + 1 :] if names else ():
            units = [cell.strip("()[] ") for cell in row]
            if any(u.isalpha() and (u in PER_SECOND or microvolts_per(u)) for u in units):
                return {i: unit for i, unit in enumerate(units) if unit.lower() not in _NO_VALUE}
        return {}

    def column(self, index: int) -> np.ndarray:
        """Its first values; NaN where there is no number."""
        cells = [row[index] if index < len(row) else "" for row in self.first_rows]
        return np.array([math.nan if (n := _number(cell)) is None else n for cell in cells])

    def read(self, columns: Sequence[int], faults: list[str]) -> Iterator[np.ndarray]:
        """(columns, rows) blocks. What had to be left out is added to `faults`."""
        line_number, rest = 1, ""
        with open_text(self.path) as file:
            while text := file.read(_BLOCK_CHARACTERS):
                *lines, rest = (rest + text).split("\n")
                if len(rest) > MAX_LINE_CHARACTERS:
                    raise self._bad_line(line_number + len(lines), "is far too long for a row")
                skip = max(len(self.preamble) + 1 - line_number, 0)
                yield self._parse(lines[skip:], line_number + skip, columns)
                line_number += len(lines)
        if _is_remark(rest):
            return
        if len(_cells(rest, self.separator)) >= min(self.width, self._fewest_cells):
            with contextlib.suppress(EdgesleepError):  # its last number may be cut, as in "1.5e"
                yield self._parse([rest], line_number, columns)
                return
        faults.append(f"{self.path.name} is truncated within its last row, which is left out.")

    def _top_rows(self) -> list[list[str]]:
        lines = (line.lstrip("# ") for line in self.preamble if not _is_remark(line))
        return [_cells(line, self.separator) for line in lines]

    def _clocks(self) -> list[re.Match[str]]:
        return list(filter(None, map(_CLOCK.fullmatch, self.first_rows[-1])))[:1]

    def _parse(self, lines: list[str], first_line: int, columns: Sequence[int]) -> np.ndarray:
        samples = [line for line in lines if not self._event_row.match(line)]
        if samples and all(map(self._has_usual_width, samples)):
            plain = samples if self.separator == "," else [x.replace(",", ".") for x in samples]
            clock: dict[Any, Any] = {c: _clock_s for c in columns if c == self.clock_column}
            # On any fault, the slow way finds the line, and forgives what it can.
            with contextlib.suppress(ValueError):
                return np.loadtxt(
                    plain,
                    delimiter=self.separator,
                    comments=None,
                    usecols=columns,
                    converters=clock,
                    ndmin=2,
                ).T
        rows = [
            self._parse_row(line, number, columns)
            for number, line in enumerate(lines, first_line)
            if not (_is_remark(line) or self._event_row.match(line))
            and line not in self.preamble  # a joined file repeats its top
        ]
        return np.array(rows, dtype=float).reshape(-1, len(columns)).T

    def _has_usual_width(self, line: str) -> bool:
        """As the first row, or with more or fewer cells of events at its end."""
        width, named = line.count(self.separator) + 1, len(self.names)
        if width == self.separators + 1 or self._fewest_cells <= width <= named:
            return True
        # muselsl adds a column of markers when their stream appears, and gives it no name.
        last = line.rpartition(self.separator)[2].strip('" ')
        is_marker = not (number := _number(last)) or (number.is_integer() and "." not in last)
        return width == named + 1 == self._sample_columns + 1 and is_marker

    def _parse_row(self, line: str, number: int, columns: Sequence[int]) -> list[float]:
        cells = _cells(line, self.separator)
        if (
            len(cells) != self.width
            and not self._has_usual_width(self.separator.join(cells))
            and not self._has_usual_width(line)
        ):
            raise self._bad_line(number, f"has {len(cells)} values, not {self.width}")
        values = []
        for cell in (cells[column] if column < len(cells) else "" for column in columns):
            if (value := _number(cell)) is None and cell.lower() not in _NO_VALUE:
                raise self._bad_line(number, f'has "{cell[:40]}" in place of a number')
            values.append(math.nan if value is None else value)
        return values

    def _bad_line(self, number: int, fault: str) -> EdgesleepError:
        return EdgesleepError(
            f"Line {number} of {self.path} {fault}. Fix or delete it, or use the file as the "
            "recorder wrote it."
        )


def find_table(path: Path, min_numbers: int = 2) -> SampleTable | None:
    """Look at the top of a text file. None if no rows of numbers begin there."""
    with open_text(path) as file:
        lines = file.read(_HEAD_CHARACTERS).replace("\N{NO-BREAK SPACE}", " ").split("\n")
    lines = lines[:-1] or lines  # the last may be cut
    for at, line in enumerate(lines):
        if not _is_remark(line) and (separator := _separator_of(line, min_numbers)):
            top = at
            for above in reversed(range(at)):
                if _lacks_samples(lines[above], separator, line.count(separator)):
                    top = above
                elif not _is_remark(lines[above]):
                    break
            if top >= _MAX_PREAMBLE_LINES:
                break
            rows = [tuple(_cells(row, separator)) for row in lines[top:] if not _is_remark(row)]
            preamble, first_rows = tuple(lines[:top]), tuple(filter(None, rows))
            width = len(_cells(line, separator))
            return SampleTable(path, separator, preamble, first_rows, line.count(separator), width)
    return None


def _lacks_samples(line: str, separator: str, separators: int) -> bool:
    """Whether it is a row of the table with too few numbers to show it, such as only a time."""
    cells = _cells(line, separator)
    numbers = [_number(cell) for cell in cells if cell.lower() not in _NO_VALUE]
    fits = line.count(separator) == separators and not _is_numbering(cells)
    return fits and bool(numbers) and None not in numbers


def _separator_of(line: str, min_numbers: int) -> str | None:
    """The one that splits a line into cells that are mostly numbers. None for a heading."""
    for separator in _SEPARATORS:
        cells = _cells(line, separator)
        numbers = sum(_number(cell) is not None for cell in cells)
        if numbers >= min_numbers and 2 * numbers > sum(map(bool, cells)):
            is_heading = _is_numbering(cells) or any(map(TIME_NAME.fullmatch, cells))
            return None if is_heading else separator
    return None


def _is_numbering(cells: Sequence[str]) -> bool:
    """Whether the cells are the heading 0, 1, 2 that pandas gives to columns without a name."""
    filled = cells[1:] if cells and not cells[0] else cells
    return len(filled) > 3 and all(cell == str(at) for at, cell in enumerate(filled))


def _is_remark(line: str) -> bool:
    return line.strip(_BLANK)[:1] in ("", "%")


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end, which spreadsheets add."""
    line = line[:MAX_LINE_CHARACTERS].replace("\0", "\ufffd").strip(" \x1a\ufeff")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float | None:
    try:
        return (_clock_s if ":" in cell else float)(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _clock_s(cell: str) -> float:
    start, _, seconds = cell.rpartition(":")
    if seconds[2:3] == "." and (seconds[:2] + seconds[3:]).isdigit():  # many rows share a minute
        return _parse_clock_s(start + ":00") + float(seconds)
    return _parse_clock_s(cell)


@lru_cache(maxsize=16)
def _parse_clock_s(cell: str) -> float:
    if not (clock := _CLOCK.fullmatch(cell.strip())):
        raise ValueError(cell)
    days = (date.fromisoformat(clock["date"]) - date(1970, 1, 1)).days if clock["date"] else 0
    minutes = 60 * (24 * days + int(clock["h"])) + int(clock["min"])
    return 60 * minutes - _zone_s(clock) + float(clock["s"])


def _zone_s(clock: re.Match[str]) -> int:
    minutes = 60 * int(clock["zone_h"] or 0) + int(clock["zone_min"] or 0)
    return -60 * minutes if clock["sign"] == "-" else 60 * minutes
