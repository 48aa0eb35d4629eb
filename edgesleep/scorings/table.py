"""Find the table in a text: its separator, what stands above it, its header and its rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice, pairwise, zip_longest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import is_stage, is_time, number, quoted
from edgesleep.scorings.headings import role_of
from edgesleep.scorings.stage_names import names_a_stage

# Limits, each far above what real files need.
MAX_BYTES = 20_000_000
MAX_ROWS = 500_000
MAX_COLUMNS = 200
MAX_LINE_CHARACTERS = 200_000
MAX_NESTING = 32  # of JSON and XML
MAX_DAYS = 14

# In order of preference. "\n" stands for a single column.
_SEPARATORS = ("\t", ";", "|", ",", "\n", "  ", " ")
_SPACED_CELL = re.compile(
    r'"[^"]{0,200}"|(?:sleep )?stage \S+|(?:\d+[-/.]\d+[-/.]\d+ )?\d+:\S+(?: [ap]m\b)?|\S+',
    re.IGNORECASE,
)
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]{3,}[!?]?\s*($|[,;\t]))|%|\*\w|//|```)')  # not "#N/A"
_EXCEL_HINT = re.compile(r"sep=.\s*")
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|seconds|min|")
_HEAD_ROWS = 300  # the separator and the header show within these
_WHOLE_FLOAT = re.compile(r"-?[0-9]+[.,]0")
_MOST_BY_CHANCE = 3  # "0,1,2" may be an onset, a duration and a stage


@dataclass(frozen=True)
class Row:
    number: int  # in the file, from 1
    cells: tuple[str, ...]
    counted_in: str = "line"

    @property
    def place(self) -> str:
        return f"{self.counted_in} {self.number}"

    def __getitem__(self, column: int | None) -> str:
        return "" if column is None or column >= len(self.cells) else self.cells[column]


@dataclass(frozen=True)
class Table:
    """Rows of text cells. Every format is first turned into one."""

    name: str
    header: tuple[str, ...]  # empty if there is none
    rows: tuple[Row, ...]
    preamble: str = ""  # titles and comments
    coding: str | None = None  # where the format fixes it
    notes: tuple[str, ...] = ()
    start: datetime | None = None  # of second 0, where the format gives it

    def __post_init__(self) -> None:
        if len(self.rows) > MAX_ROWS:
            raise over_limit(self.name, MAX_ROWS, "rows")
        if self.width > MAX_COLUMNS:
            raise over_limit(self.name, MAX_COLUMNS, "columns")

    @property
    def width(self) -> int:
        return max([len(self.header), *(len(row.cells) for row in self.rows)])

    def heading(self, column: int | None) -> str:
        return Row(0, self.header)[column]

    def fault(self, row: Row, problem: str) -> EdgesleepError:
        return EdgesleepError(f"{self.name}, {row.place}: {problem}")


def over_limit(name: str, limit: int, what: str) -> EdgesleepError:
    return EdgesleepError(
        f"{name} has over {limit:,} {what}, which is the limit for a scoring. "
        "Check that it is the right file."
    )


def parse_table(text: str, name: str) -> Table:
    _require_limits(text, name)
    lines = unicodedata.normalize("NFKC", text).replace("\0", "").replace("\x1a", "").split("\n")
    if _EXCEL_HINT.fullmatch(lines[0]):
        lines[0] = ""
    comments = [line for line in lines if _COMMENT.match(line)]
    lines = [_uncommented(line) for line in lines]
    separator = _separator(lines)
    try:
        rows = list(_split(lines, separator))
    except csv.Error as error:
        raise EdgesleepError(f"{name} is not a table of stages: {error}. Check it.") from None
    for row in rows:
        if any("\n" in cell and (separator in cell or cell.count("\n") > 9) for cell in row.cells):
            raise EdgesleepError(f"{name}, {row.place}: a quote is never closed. Remove it.")

    if rows and _is_surely_a_heading(rows[0].cells, [row.cells for row in rows[1:]]):
        numbering, *rows = rows
        comments.append(" ".join(numbering.cells))
        if len(rows) == 1:  # a night on one line, whose index is no stage
            rows = [replace(rows[0], cells=rows[0].cells[-numbered_columns(numbering.cells) :])]
    rows = _one_stage_a_row(rows)
    first, header = _find_header(rows, name)
    preamble = "\n".join([*comments, *(" ".join(row.cells) for row in rows[:first])])
    body = [row for row in rows[first:] if row.cells != header]
    if header and body and all(_UNIT.fullmatch(cell) for cell in body[0].cells[:9]):
        units = body.pop(0) if any(body[0].cells) else Row(0, ())
        header = tuple(f"{heading} {units[i]}".strip() for i, heading in enumerate(header))
    if header and all(len(r.cells) > len(header) and r[0] == str(n) for n, r in enumerate(body, 1)):
        header = ("", *header)  # R gives its row names no heading
    width = max((at for row in body for at, cell in enumerate(row.cells, 1) if cell), default=0)
    return Table(name, header, tuple(replace(r, cells=r.cells[:width]) for r in body), preamble)


def _require_limits(text: str, name: str) -> None:
    """Refuse a text that is too large, before any row is parsed."""
    lines = text.split("\n", 2 * MAX_ROWS + 1)  # every other one may be blank
    lines = [line for line in lines if line]
    if len(lines) > MAX_ROWS:
        raise over_limit(name, MAX_ROWS, "rows")
    if max(map(len, lines), default=0) > MAX_LINE_CHARACTERS:
        raise over_limit(name, MAX_LINE_CHARACTERS, "characters in a line")
    if len(lines) > 1 and max(map(lines[-1].count, ",;\t ")) > 10 * MAX_COLUMNS:
        raise over_limit(name, MAX_COLUMNS, "columns")


def _uncommented(line: str) -> str:
    """Nothing of a comment, unless it is the header, as numpy writes it."""
    if not _COMMENT.match(line):
        return line
    headings = re.split(r"[\t;,]| +(?![\[(])", line.lstrip("#% ").rstrip())
    return line.lstrip("#% ") if len(headings) > 1 and all(map(role_of, headings[1:])) else ""


def _separator(lines: Sequence[str]) -> str:
    """The first under which a header shows, or else that sets a stage apart in most lines."""
    head = [line[:2000] for line in islice(filter(str.strip, lines), _HEAD_ROWS)]
    with_stage = {}
    for separator in _SEPARATORS:
        try:
            rows = list(_split(head, separator))
        except csv.Error:
            continue
        split = [row for row in rows if len(row.cells) > 1 or separator == "\n"]
        with_stage[separator] = sum(any(map(is_stage, row.cells)) for row in split)
        if separator != " " and len(split) > 1 and any(_known_headings(r) > 1 for r in split):
            return separator
    return next(s for s, count in with_stage.items() if count >= max(with_stage.values()) / 2)


def _spaced_cells(line: str) -> list[str]:
    """A stage's name may hold a space, but "stage duration" is two headings."""
    cells: list[str] = []
    for cell in _SPACED_CELL.findall(line):
        headings = re.fullmatch("stage [a-z_]+", cell, re.IGNORECASE) and not is_stage(cell)
        cells += cell.split() if headings else [cell]
    return cells


def _split(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank. A lone "" is an empty cell, as pandas writes it."""
    if separator in "\t;|,":
        reader = csv.reader((f"{x}\n" for x in lines), delimiter=separator, skipinitialspace=True)
        last = 0
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(last + 1, tuple(cells))
            last = reader.line_num
        return
    for at, line in enumerate(lines, 1):
        if line := line.strip(" \t,;"):
            cells = _spaced_cells(line) if separator == " " else line.split(separator)
            yield Row(at, tuple(c.strip().strip("\"'").strip() for c in cells if c))


def _one_stage_a_row(rows: list[Row]) -> list[Row]:
    """A whole night may stand on one line."""
    if len(rows) == 1 and len(rows[0].cells) > 4 and all(map(is_stage, rows[0].cells[:-1])):
        cells = rows[0].cells if rows[0].cells[-1] else rows[0].cells[:-1]
        return [Row(at, (cell,), "value") for at, cell in enumerate(cells, 1)]
    return rows


def _known_headings(row: Row) -> int:
    cells = row.cells[:MAX_COLUMNS]
    return 0 if any(map(is_time, cells)) else len({role_of(cell) for cell in cells} - {None})


def _find_header(rows: Sequence[Row], name: str) -> tuple[int, tuple[str, ...]]:
    """The index of the first row of data, and the header above it if there is one."""
    known = [_known_headings(row) for row in rows[:_HEAD_ROWS]]
    if max(known, default=0) > 1:
        at = known.index(max(known))
        while known[at + 1 : at + 2] == [known[at]]:
            at += 1
        return at + 1, rows[at].cells

    times_seen = Counter(row.cells for row in rows)  # a title does not come twice
    is_data = (_holds_data(row) or times_seen[row.cells] > 1 for row in rows)
    first = next((at for at, found in enumerate(is_data) if found), len(rows))
    if first in (0, len(rows)):
        return first, ()
    above = rows[first - 1]
    if len(above.cells) == 1 and len(above[0]) <= 3:
        raise EdgesleepError(
            f"{name}, {above.place}: {quoted(above[0])} could be a title or an epoch. "
            'Delete the line, or write "?" for an epoch without a stage.'
        )
    fits = len(above.cells) == len(rows[first].cells) and not any(map(is_time, above.cells))
    pairs = zip(above.cells, rows[first].cells, strict=False)
    if fits and any(names_a_stage(ours) and names_a_stage(theirs) for ours, theirs in pairs):
        raise EdgesleepError(
            f"{name}, {above.place}: this stage has no time or epoch number. Give it one, or "
            "delete the line."
        )
    return first, above.cells if fits else ()


def _holds_data(row: Row) -> bool:
    """Unlike "Night, 1" or "Sex: M" in the details of an export."""
    if len(row.cells) == 2 and not (is_stage(row[0]) or is_time(row[0])):
        return False
    return any(map(is_stage, row.cells)) or (len(row.cells) > 1 and is_time(row[0]))


def numbered_columns(cells: Sequence[str]) -> int:
    """How many columns these cells would number, or 0. An index has an empty heading."""
    filled = [cell for cell in cells if cell]
    return len(filled) if all(cell == str(at) for at, cell in enumerate(filled)) else 0


def _is_surely_a_heading(first: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is pandas' heading 0, 1, 2, and cannot be a row like the others."""
    if not (count := numbered_columns(first)) or not below:
        return False
    if count > _MOST_BY_CHANCE or all(len(row) > len(first) for row in below):
        return True
    return any(map(_stands_out, first, zip_longest(*below, fillvalue="")))


def _stands_out(top: str, column: Sequence[str]) -> bool:
    if not top:
        return all(column)
    numbers = {at: value for at, cell in enumerate(column) if (value := number(cell)) is not None}
    if len(column) > 2 and any(column) and all(_WHOLE_FLOAT.fullmatch(column[n]) for n in numbers):
        return True  # above nothing but names, clock times or floats
    values = list(numbers.values())
    rises = len(values) > 5 and all(a < b for a, b in pairwise(values))  # for longer than stages do
    return rises and int(top) >= values[0]
