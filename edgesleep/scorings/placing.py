"""Place a table's rows in time: by onset, clock, end, duration, epoch number or order."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import accumulate
from typing import Literal

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import DAY_S, Clock, clock, number, quoted, seconds
from edgesleep.scorings.columns import ScoringColumns
from edgesleep.scorings.headings import says, unit_s
from edgesleep.scorings.stage_names import label_named
from edgesleep.scorings.table import MAX_DAYS, Row, Table, over_limit
from edgesleep.stages import EPOCH_S

Rows = Sequence[Row]
Lengths = list[float | None]

_NOT_A_TIME = "cannot read {} as a time. Give the whole column in seconds, or all as hh:mm:ss."
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+")  # as in 1,200
_UNIX_S = (1e8, 5e9)  # the years 1973 to 2128
_HOUR_S = 3600
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
)


@dataclass(frozen=True)
class Placed:
    onsets_s: Sequence[float]
    durations_s: Sequence[float | None]  # None where a row does not say
    timing: Literal["onsets", "clock", "rows"] = "onsets"
    start: datetime | time | None = None
    notes: tuple[str, ...] = ()
    origin_s: float = 0.0


def place(table: Table, rows: Sequence[Row], columns: ScoringColumns, epoch_s: float) -> Placed:
    """The onset and length of each row. `epoch_s` serves a table that counts in epochs."""
    for column in (columns.onset, columns.end, columns.duration):
        rows = rows if column is None else _without_thousands_separators(table, rows, column)
    lengths_s = [_length_s(table, row, columns.duration, epoch_s) for row in rows]
    if columns.onset is not None:
        by_onset = _by_clock_onset if clock(rows[0][columns.onset]) else _by_onset
        return by_onset(table, rows, columns, lengths_s, epoch_s)
    if columns.epoch is not None:
        return _by_epoch_number(table, rows, columns, lengths_s, epoch_s)
    if columns.end is not None:
        ends_s = [_time_s(table, row, columns.end, epoch_s) for row in rows]
        runs = zip([0.0, *ends_s], ends_s, lengths_s, strict=False)
        onsets_s = [end_s - length_s if length_s else last_s for last_s, end_s, length_s in runs]
        return Placed(onsets_s, list(map(partial(_until, table), rows, onsets_s, ends_s)))
    if any(lengths_s):
        durations_s = [_time_s(table, row, columns.duration, epoch_s) for row in rows]
        return Placed([0.0, *accumulate(durations_s[:-1])], durations_s)
    return Placed([at * epoch_s for at in range(len(rows))], [epoch_s] * len(rows), "rows")


def _without_thousands_separators(table: Table, rows: Sequence[Row], at: int) -> list[Row]:
    """Among whole numbers below 1000, "1,200" is 1200: a fraction would not end in 0."""
    rows, grouped = list(rows), [i for i, row in enumerate(rows) if _GROUPED.fullmatch(row[at])]
    others = [row[at] for row in rows if number(row[at]) and not _GROUPED.fullmatch(row[at])]
    for i in grouped if others and all(c.isdigit() and len(c) < 4 for c in others) else ():
        row, cell = rows[i], rows[i][at]
        if cell.endswith("0"):
            whole = re.sub(r"\D", "", cell)
            rows[i] = replace(row, cells=(*row.cells[:at], whole, *row.cells[at + 1 :]))
        elif (number(cell) or 0) < 10:  # unlike a rounded 29.996
            raise table.fault(row, f"{quoted(cell)} is ambiguous. Remove thousands separators.")
    return rows


def _by_clock_onset(
    table: Table, rows: Rows, at: ScoringColumns, lengths_s: Lengths, _: float
) -> Placed:
    clocks = [_clock(table, row, at.onset, at.date) for row in rows]
    for i, row in enumerate(rows):
        if not lengths_s[i] and label_named(row[at.end]) != -1:
            length_s = (_clock(table, row, at.end).seconds - clocks[i].seconds) % DAY_S
            lengths_s[i] = length_s if 0 < length_s < DAY_S - _HOUR_S else None
    placed = _by_clock(clocks, lengths_s, table.name)
    first = clocks[placed.onsets_s.index(0)]
    # pandas writes elapsed time after "0 days", and MNE after the first day of 1970.
    from_zero = first.date in ("0 days", "1970-01-01" if first.seconds < DAY_S / 2 else None)
    if from_zero or says(table.heading(at.onset), "elapsed", "relative"):
        return Placed([first.seconds + onset_s for onset_s in placed.onsets_s], lengths_s)
    return placed


def _by_onset(
    table: Table, rows: Rows, at: ScoringColumns, lengths_s: Lengths, epoch_s: float
) -> Placed:
    """Numbers count from the recording's start, unless they are Unix time or a device's clock."""
    onsets_s = [_time_s(table, row, at.onset, epoch_s) for row in rows]
    for i, row in enumerate(rows):
        if not lengths_s[i] and label_named(row[at.end]) != -1:
            lengths_s[i] = _until(table, row, onsets_s[i], _time_s(table, row, at.end, epoch_s))
    if _UNIX_S[0] < (first_s := min(onsets_s)) < _UNIX_S[1]:
        note = f"The times in {table.name} were read as Unix time, in this computer's time zone."
        onsets_s = [onset_s - first_s for onset_s in onsets_s]
        return Placed(onsets_s, lengths_s, "clock", datetime.fromtimestamp(first_s), (note,))
    if (epoch := number(rows[onsets_s.index(first_s)][at.epoch])) is None:
        origin_s, is_off = first_s, first_s % epoch_s > 0
    else:  # epochs may count from 0 or from 1
        origin_s = first_s - max(epoch - 1, 0) * epoch_s
        is_off = min(abs(origin_s), abs(first_s - epoch * epoch_s)) >= 1
    is_timestamp = says(table.heading(at.onset), "timestamp", "timestamps", "stamp", "lsl")
    if origin_s > MAX_DAYS * DAY_S or (is_off and is_timestamp):
        note = f"The times in {table.name} are read as a device's clock, from {origin_s:g} s."
        return Placed([s - origin_s for s in onsets_s], lengths_s, notes=(note,), origin_s=origin_s)
    note = f"The epoch numbers in {table.name} do not match its times. The times are used."
    return Placed(onsets_s, lengths_s, notes=(note,) if is_off and epoch is not None else ())


def _by_epoch_number(
    table: Table, rows: Rows, at: ScoringColumns, lengths_s: Lengths, epoch_s: float
) -> Placed:
    epochs = [_epoch(table, row, at.epoch) for row in rows]
    if at.last_epoch is not None:
        lasts = [_epoch(table, row, at.last_epoch) for row in rows]
        # The last epoch belongs to its run, unless it is where the next run begins.
        included = not any(last == first for last, first in zip(lasts, epochs[1:], strict=False))
        runs = zip(rows, epochs, lasts, strict=True)
        lengths_s = [_until(table, r, a * epoch_s, (b + included) * epoch_s) for r, a, b in runs]
    first = min(epochs)
    note = f"{table.name} begins at epoch {first:g}; its epochs are taken to count from 1."
    onsets_s = [(epoch - min(first, 1)) * epoch_s for epoch in epochs]
    return Placed(onsets_s, lengths_s, "rows", notes=(note,) if first > 1 else ())


def _epoch(table: Table, row: Row, column: int | None) -> float:
    epoch = number(re.sub(r"^([1-9]\d?),(\d{3})$", r"\1\2", row[column]))  # as in 1,000
    if epoch is None or epoch < 0 or not epoch.is_integer():
        raise table.fault(row, f"{quoted(row[column])} is not an epoch number. Correct it.")
    return epoch


def _time_s(table: Table, row: Row, column: int | None, epoch_s: float) -> float:
    if (value := seconds(row[column])) is None:
        raise table.fault(row, _NOT_A_TIME.format(quoted(row[column])))
    value *= unit_s(table.heading(column), epoch_s)
    return value / 1000 if _UNIX_S[0] < value / 1000 < _UNIX_S[1] else value


def _length_s(table: Table, row: Row, column: int | None, epoch_s: float) -> float | None:
    if label_named(row[column]) == -1:  # empty, or "n/a"
        return None
    found = clock(row[column])
    return _until(table, row, 0, found.seconds if found else _time_s(table, row, column, epoch_s))


def _until(table: Table, row: Row, onset_s: float, end_s: float) -> float | None:
    if end_s < onset_s:
        raise table.fault(row, "the stage ends before it begins. Correct its times.")
    return end_s - onset_s or None


def _clock(table: Table, row: Row, column: int | None, date_column: int | None = None) -> Clock:
    if (found := clock(row[column])) is None:
        raise table.fault(row, _NOT_A_TIME.format(quoted(row[column])))
    return Clock(found.seconds, found.date or row[date_column], found.utc_offset_s)


def _by_clock(clocks: Sequence[Clock], durations_s: Lengths, name: str) -> Placed:
    """The start lacks its date if that is missing, or could be read in two ways."""
    readings = _date_readings({clock.date for clock in clocks})
    days = readings[0] if readings and len(readings[0]) > 1 else None
    walls_s = (
        [(days[clock.date] - days[clocks[0].date]).days * DAY_S + clock.seconds for clock in clocks]
        if days
        else _across_midnight(clocks, name)
    )
    notes = []
    if any(clock.utc_offset_s is not None for clock in clocks):
        times_s = [s - (clock.utc_offset_s or 0) for s, clock in zip(walls_s, clocks, strict=True)]
        notes.append(f"The times in {name} name a time zone, which is taken for the recording's.")
    elif (times_s := _across_clock_changes(walls_s)) != walls_s:
        notes.append(f"The clock in {name} jumps by an hour, which is taken for daylight saving.")

    first_s = min(times_s)
    if max(times_s) - first_s > MAX_DAYS * DAY_S:
        raise over_limit(name, MAX_DAYS, "days between its dates")
    first = clocks[times_s.index(first_s)]
    dates = {reading[first.date] for reading in readings}
    midnight = datetime.combine(min(dates, default=date.min), time())
    start = midnight + timedelta(seconds=first.seconds % DAY_S)
    onsets_s = [time_s - first_s for time_s in times_s]
    began = start if len(dates) == 1 else start.time()
    return Placed(onsets_s, durations_s, "clock", began, tuple(notes))


def _date_readings(texts: Collection[str]) -> list[dict[str, date]]:
    """The ways to read the dates that keep them closest: 01/02 and 02/02 are a day apart."""
    readings = []
    for spelling in _DATE_FORMATS:
        try:
            reading = {
                text: datetime.strptime(" ".join(re.findall(r"\w+", text)), spelling).date()
                for text in texts
            }
        except ValueError:
            continue
        if all(1900 <= day.year < 2200 for day in reading.values()):
            readings.append(reading)
    spans = [max(reading.values()) - min(reading.values()) for reading in readings]
    return [reading for reading, span in zip(readings, spans, strict=True) if span == min(spans)]


def _across_midnight(clocks: Sequence[Clock], name: str) -> list[float]:
    """Each time falls on the day that puts it nearest to the one before."""
    walls_s = [clocks[0].seconds]
    for later in clocks[1:]:
        step_s = (later.seconds - walls_s[-1] + DAY_S / 2) % DAY_S - DAY_S / 2
        if step_s < -11 * _HOUR_S and max(c.seconds for c in clocks) < 13 * _HOUR_S:
            raise EdgesleepError(
                f"{name} seems to use a 12-hour clock without AM and PM. Export 24-hour times."
            )
        walls_s.append(walls_s[-1] + step_s)
    return walls_s


def _across_clock_changes(walls_s: list[float]) -> list[float]:
    """Undo a jump of exactly an hour, on the hour and in the small hours, amid steady epochs."""
    times_s, shift_s = walls_s[:2], 0.0
    for earlier_s, last_s, wall_s in zip(walls_s, walls_s[1:], walls_s[2:], strict=False):
        step_s = last_s - earlier_s
        jump_s = round(wall_s - last_s - step_s)
        on_the_hour = wall_s % _HOUR_S < step_s <= EPOCH_S and wall_s % DAY_S < 5 * _HOUR_S
        if abs(jump_s) == _HOUR_S and on_the_hour:
            shift_s += jump_s
        times_s.append(wall_s - shift_s)
    return times_s
