"""The few text layouts whose times follow rules of their own, rewritten as plain tables."""

import contextlib
import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import clock, is_time, number
from edgesleep.scorings.stage_names import label_named
from edgesleep.scorings.table import Row, Table, parse_table
from edgesleep.stages import EPOCH_S

_ZURICH_EPOCH_S = 20
_ZURICH_ROW = re.compile(r"[ \t]*([0-9]{1,7})[ \t]+(\S)(?:\s|$)")
_ZURICH_END = re.compile(r"^[ \t]*[0-9]+[ \t]+e[ \t]*$", re.MULTILINE)
_LUNA_EPOCH = re.compile(r"e:([0-9]{1,7})(?::([0-9]{1,4}))?(?::([0-9]{1,4}))?")
_LUNA_ONLY = re.compile(r"\.\.\.|e:[0-9].*|0\+[0-9].*")
_WFDB_ROW = re.compile(  # as rdann lists it: time, sample, four codes, then the annotation
    r"^ *(\[)?([\d:.]+)(?: ([\d/]+))?\]?\s+\d+\s+\S(?: +-?\d+){3}[ \t]+(\S+)"
    r"(?: (?:duration: )?(\d+))?",
    re.MULTILINE,
)
_MNE_ORIGIN = re.compile(r"orig_time ?: ?(\d{4}-\d\d-\d\d[ T][\d:]{8}(?:\.\d{6})?)")
_MARKER_RATE = re.compile(r"Sampling rate: ?([1-9][\d.]{0,9}) ?Hz", re.IGNORECASE)
_LUNA_START_BY_WIDTH = {3: 1, 4: 2, 6: 3}


def text_table(text: str, name: str, epoch_s: float | None) -> Table:
    if name.casefold().endswith(".vis") or _ZURICH_END.search(text):
        return _zurich(text, name, epoch_s or _ZURICH_EPOCH_S)
    if _WFDB_ROW.search(text[:2000]):
        return _wfdb(text, name)
    table = parse_table(text, name)
    if (rate := _MARKER_RATE.search(text[:200])) and (rate_hz := number(rate[1])):
        table = _in_samples(table, rate_hz)
    if origin := _MNE_ORIGIN.search(text[:200]):
        with contextlib.suppress(ValueError):
            table = replace(table, start=datetime.fromisoformat(origin[1]))
    if _is_luna(table):
        return _luna(table)
    if _is_visbrain(table):
        note = f"The times in {name} were read as the ends of the stages, as Visbrain writes them."
        return replace(table, header=("stage", "end"), notes=(note,))
    return table


def _zurich(text: str, name: str, epoch_s: float) -> Table:
    """An offset, then an epoch's number and stage wherever something changes, up to "e"."""
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines or number(lines[0][1].strip()) != 0:
        raise EdgesleepError(
            f"{name} does not begin with an offset of 0, as a Zurich .vis file should. "
            "Set its first line to 0, and give any offset with --scoring-offset."
        )
    changes = []
    for at, line in lines[1:]:
        if not (match := _ZURICH_ROW.match(line)):
            raise EdgesleepError(f"{name}, line {at}: no epoch and stage here. Correct the line.")
        changes.append((at, int(match[1]), match[2]))
        if match[2] == "e":
            break
    if not changes or changes[-1][2] != "e":
        raise EdgesleepError(f'{name} lacks its closing "e" row, so it is cut. Copy it again.')
    # The file's own totals count the closing epoch as wake.
    changes[-1:] = [(*changes[-1][:2], "0"), (0, changes[-1][1] + 1, "")]
    rows = tuple(
        Row(at, (stage, str((epoch - 1) * epoch_s), str((following - 1) * epoch_s)))
        for (at, epoch, stage), (_, following, _) in pairwise(changes)
        if following != epoch
    )
    note = f"{name} was read as a Zurich scoring with epochs of {epoch_s:g} s."
    return Table(name, ("stage", "start", "end"), rows, coding="rk", notes=(note,))


def _wfdb(text: str, name: str) -> Table:
    """Times in brackets are the clock's. Others are elapsed, and may lack their hours."""
    rows = []
    for at, match in enumerate(_WFDB_ROW.finditer(text), 1):
        bracket, time, *others = match.groups("")
        time = time if time.count(":") > 1 else f"0:{time:0>9}"
        rows.append(Row(at, (time, *others), "annotation"))
    return Table(name, ("time" if bracket else "elapsed", "date", "event", "duration"), tuple(rows))


def _in_samples(table: Table, rate_hz: float) -> Table:
    """BrainVision Analyzer's markers: a type, a description, a position from 1 and a length."""
    if [heading.casefold() for heading in table.header[2:4]] != ["position", "length"]:
        return table
    rows = []
    for row in table.rows:
        if (position := number(row[2])) is None or (length := number(row[3])) is None:
            raise table.fault(row, "the position or the length is not a number. Correct it.")
        times = str((position - 1) / rate_hz), str(length / rate_hz)
        rows.append(Row(row.number, (row[1] or row[0], *times)))
    return Table(table.name, ("description", "onset", "duration"), tuple(rows))


def _is_luna(table: Table) -> bool:
    if table.header and table.header[0].casefold() != "class":
        return False
    marked = any(_LUNA_ONLY.fullmatch(cell) for row in table.rows for cell in row.cells[1:])
    named = table.name.casefold().endswith(".annot")
    by_duration = table.width == 3 and all(row[2].startswith("+") for row in table.rows)
    return table.width >= 3 and (marked or named or by_duration or table.heading(1) == "instance")


def _luna(table: Table) -> Table:
    times = []
    for row in table.rows:
        width = len(row.cells) - (not row.cells[-1] and len(row.cells) != 6)
        if (at := _LUNA_START_BY_WIDTH.get(width)) is None:
            raise table.fault(row, "a row of Luna's has 3, 4 or 6 cells. Correct the line.")
        times.append((row[1] if at > 1 else "", row[at], row[at + 1]))

    rows, next_starts = [], [*(_luna_time(start) for _, start, _ in times[1:]), ""]
    for row, (instance, start, stop), following in zip(table.rows, times, next_starts, strict=True):
        duration = stop[1:] if stop.startswith("+") else ""
        if stop == "." and _LUNA_EPOCH.fullmatch(start):
            stop = start
        end = "" if duration else following if stop == "..." else _luna_time(stop, end=True)
        rows.append(Row(row.number, (row[0], instance, _luna_time(start), end, duration)))
    header = ("class", "instance", "start", "stop", "duration")
    return replace(table, header=header, rows=tuple(rows), preamble="")


def _luna_time(text: str, *, end: bool = False) -> str:
    """Seconds for "e:EPOCH[:LENGTH[:STEP]]" and "0+hh:mm:ss"; any other time as it is."""
    if match := _LUNA_EPOCH.fullmatch(text):
        length_s = int(match[2] or EPOCH_S)
        return str((int(match[1]) - 1) * int(match[3] or length_s) + end * length_s)
    elapsed = clock(text[2:]) if text.startswith("0+") else None
    return str(elapsed.seconds) if elapsed else text


def _is_visbrain(table: Table) -> bool:
    """A stage, then a time that rises but does not start at 0 and is no epoch's number."""
    if table.width != 2 or not table.rows or is_time(table.rows[0][0]):
        return False
    if "*duration" in table.preamble.casefold():
        return True
    ends = [0.0, *(number(row[1]) or 0.0 for row in table.rows)]
    steps = {round(b - a, 3) for a, b in pairwise(ends[1:])}
    named = label_named(table.rows[0][0]) is not None
    return named and not table.header and len(steps) > 1 and min(*steps, ends[1] - 1) > 0
