"""Recordings saved as text, with one row per sample."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.sources.files.text_layouts import UNIX_TIMES_S, TableLayout, layout_reader, untimed
from edgesleep.sources.files.text_rows import SampleTable, find_table
from edgesleep.sources.files.timestamped import SampleBlock, TimestampedStream, as_recording
from edgesleep.sources.recording import Recording

_DAY_S = 86_400
_ZONE_STEP_S = 900
_NAMED_UNIT = re.compile(r"(?<=[(\[])[muµμn]?V(?=[)\]]$)|(?<=[ _])[muµμn]V$")  # as in "C4 (mV)"


def is_text_recording(path: Path) -> bool:
    table = find_table(path)
    return table is not None and layout_reader(table) is not None


def open_text_recording(path: Path, unit: str | None, rate_hz: float | None) -> Recording | None:
    """None if the text is not a recording. With `rate_hz`, it needs no column of times."""
    table = find_table(path) or (find_table(path, min_numbers=1) if rate_hz else None)
    if table is None or not ((read_layout := layout_reader(table)) or rate_hz):
        return None
    layout = (read_layout or untimed)(table)
    faults: list[str] = []
    stream = TimestampedStream(
        path.name,
        lambda indices: _blocks(table, layout, indices, faults),
        len(layout.labels),
        layout.rate_hz,
        rate_hz,
        use_counter=layout.is_openbci,
    )
    if not (layout.labels and stream.duration_s):
        raise EdgesleepError(f"{path} holds no samples. Copy or export it again.")
    listed, timestamps = table.units, stream.survey.timestamps
    untimed_rows = stream.survey.samples - timestamps.count
    # Version 5 of the OpenBCI GUI begins with a row of zeros, which is no fault.
    if layout.times and untimed_rows > (table.column(layout.times.column)[0] == 0):
        faults.append(
            f"Rows of {path.name} without a valid timestamp are left out: {untimed_rows}."
        )
    units = [
        match[0] if (match := _NAMED_UNIT.search(label)) else listed.get(column, layout.unit)
        for column, label in layout.labels.items()
    ]
    details = {"format": layout.format, "rows": stream.survey.samples, "columns": table.width}
    return as_recording(
        stream,
        list(zip(layout.labels.values(), units, strict=True)),
        unit,
        notes=[*dict.fromkeys(faults), *layout.notes],
        details=details | ({"measured_rate_hz": timestamps.rate_hz()} if layout.times else {}),
        start=_start(table, layout, timestamps.first_s),
    )


def _blocks(
    table: SampleTable, layout: TableLayout, indices: Sequence[int], faults: list[str]
) -> Iterator[SampleBlock]:
    times, counter_column = layout.times, layout.counter_column
    columns = [list(layout.labels)[index] for index in indices]
    columns += [] if counter_column is None else [counter_column]
    columns += [times.column] if times else []
    last_s: list[float] = []
    for block in table.read(columns or [0], faults):
        values = block[: len(indices)]
        counts = None if counter_column is None else block[len(indices)]
        if times is None:
            yield SampleBlock(values, None, counts)
            continue
        timestamps_s = block[-1] / times.per_second
        if times.is_unix:
            timestamps_s[(timestamps_s < UNIX_TIMES_S[0]) | (timestamps_s > UNIX_TIMES_S[1])] = (
                np.nan
            )
        elif times.column == table.clock_column and not table.is_dated:  # it wraps at midnight
            known = np.isfinite(timestamps_s)
            unwrapped_s = np.unwrap(np.append(last_s, timestamps_s[known]), period=_DAY_S)
            timestamps_s[known], last_s = unwrapped_s[len(last_s) :], unwrapped_s[-1:].tolist()
        yield SampleBlock(values, timestamps_s, counts)


def _start(table: SampleTable, layout: TableLayout, first_s: float) -> datetime | None:
    """In the recorder's time zone if a column of clock times shows it, and otherwise in ours."""
    times, zone_s = layout.times, table.zone_s
    if not (times and (times.is_unix or (times.column == table.clock_column and table.is_dated))):
        return None
    if zone_s is None and table.clock_column is not None:
        unix_s = table.column(times.column)[-1] / times.per_second
        if np.isfinite(ahead_s := table.column(table.clock_column)[-1] - unix_s):
            ahead_s = (ahead_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
            zone_s = round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S
    if zone_s is None or table.zone_s == 0:  # times in UTC say nothing of where the recorder was
        return datetime.fromtimestamp(first_s)
    return datetime(1970, 1, 1) + timedelta(seconds=first_s + zone_s)
