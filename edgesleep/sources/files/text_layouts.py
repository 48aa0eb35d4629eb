"""Which columns hold what, in the text of the OpenBCI GUI, BrainFlow, Muse apps and others."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.sources.files.text_rows import EVENT_NAME, PER_SECOND, TIME_NAME, SampleTable
from edgesleep.sources.files.timestamped import not_advancing
from edgesleep.sources.live.brainflow_board import load_brainflow
from edgesleep.sources.recording import SLOW_HZ
from edgesleep.sources.timestamps import TimestampStats
from edgesleep.sources.timing.true_rate import likely_rate_hz, usual_rate_hz

UNIX_TIMES_S = (1e9, 1e10)  # from 2001 to 2286

_SLOWEST_STEP_S = 0.1  # a table with longer steps lists events or epochs, not samples
_ROWS_TO_MEASURE = 30_000
_MUSE_LABELS = {"TP9", "AF7", "AF8", "TP10"}
_MIND_MONITOR_LABELS = {f"RAW_{label}" for label in _MUSE_LABELS}
_NOT_A_CHANNEL = re.compile(r"time|epoch$|unnamed: \d", re.I)
_SCORING_NAME = re.compile("stag|stad|hypno|scor|label|wake|rem", re.I)
_OPENBCI_DEFAULT_NAMES = "Fp1,Fp2,C3,C4,P7,P8,O1,O2"  # BrainFlow says so whatever is wired


@dataclass(frozen=True)
class TimeColumn:
    column: int
    per_second: float = 1
    is_unix: bool = False
    note: str = ""  # what was assumed


@dataclass(frozen=True)
class TableLayout:
    """What the columns of a table hold."""

    format: str
    rate_hz: float  # 0 if only the timestamps tell
    labels: dict[int, str]  # by column
    times: TimeColumn | None
    counter_column: int | None = None
    is_openbci: bool = False  # then its counter shows lost samples
    unit: str = "uV"

    @property
    def notes(self) -> list[str]:
        return [self.times.note] if self.times and self.times.note else []


def layout_reader(table: SampleTable) -> Callable[[SampleTable], TableLayout] | None:
    """Recognise a recording by the top of its table, without reading on."""
    if any(re.match(r"\W*OpenBCI Raw", line, re.IGNORECASE) for line in table.preamble):
        return _openbci
    names = {name.upper() for name in table.names}
    if names >= _MIND_MONITOR_LABELS and "TIMESTAMP" in names:
        return _mind_monitor
    if (times := _named_times(table) if names else _unix_times(table)) is None:
        return None
    if names >= _MUSE_LABELS:
        return _named_columns
    steps_s = np.diff(table.column(times.column)) / times.per_second
    if np.count_nonzero(np.abs(steps_s) < _SLOWEST_STEP_S) <= 0.8 * len(steps_s):
        return None
    return _named_columns if names else _brainflow


def untimed(table: SampleTable) -> TableLayout:
    """Columns of samples alone, whose rate the user gives."""
    numbered = {column: f"ch{column}" for column in range(table.width)}
    return TableLayout(
        "text", 0, _channel_labels(table) if table.names else numbered, None, unit=""
    )


def _openbci(table: SampleTable) -> TableLayout:
    def setting(name: str) -> float | None:
        match = re.search(name + r"\s*=\s*(\d{1,9}([.,]\d+)?)", "\n".join(table.preamble), re.I)
        return float(match[1].replace(",", ".")) if match else None

    if not (rate_hz := setting("Sample Rate")):
        raise EdgesleepError(
            f'{table.path} has lost its "%Sample Rate" line. Use the file as the GUI wrote it.'
        )
    # The oldest files do not count their channels. A Ganglion, at 200 Hz, has four.
    fitting = max((n for n in (8, 16) if n < table.width and rate_hz != 200), default=4)
    count = int(setting("Number of channels") or fitting)
    names = table.names
    labels = {i: name for i, name in enumerate(names) if re.match("E[XE]G", name, re.I)}
    labels = labels or {1 + i: f"EXG Channel {i}" for i in range(min(count, table.width))}
    if not labels or max(labels) >= table.width or 0 < len(names) < table.width:
        raise EdgesleepError(
            f"The rows of {table.path} have {table.width} values, which does not fit its header. "
            "Use the file as the GUI wrote it."
        )
    times = _unix_times(table)
    if times:
        _measured_rate_hz(table, times)
    elif table.clock_column is not None:
        times = TimeColumn(table.clock_column)
    counter_column = next((i for i, name in enumerate(names) if "index" in name.lower()), 0)
    return TableLayout("OpenBCI GUI text", rate_hz, labels, times, counter_column, is_openbci=True)


def _brainflow(table: SampleTable) -> TableLayout:
    """The file names no board, so look for those whose columns and rate fit it."""
    shim, times = load_brainflow(), _unix_times(table)
    assert times
    measured_hz = _measured_rate_hz(table, times)
    # pandas may have added its index, before the board's own counter.
    first = int(table.has_index or (_only_rises(table, 0, 1.0) and _only_rises(table, 1, 0.9)))
    known = [shim.BoardShim.get_board_descr(i.value) for i in shim.BoardIds if i.value >= -1]
    shape = (table.width - first, times.column - first)
    boards = [b for b in known if (b.get("num_rows"), b.get("timestamp_channel")) == shape]

    def misfit(board: dict) -> float:
        return abs(math.log(board["sampling_rate"] / measured_hz))

    boards = [board for board in boards if board.get("eeg_channels") and misfit(board) < 0.4]
    if not boards:
        raise EdgesleepError(
            f"{table.path} has {table.width} columns at {measured_hz:.4g} Hz, like no EEG board "
            'that BrainFlow knows. Add a first row that names the channels and the "timestamp".'
        )
    boards = [board for board in boards if misfit(board) == min(map(misfit, boards))]
    columns = sorted({first + column for board in boards for column in board["eeg_channels"]})
    names, *others = {board.get("eeg_names", "") for board in boards}
    if others or names.startswith(_OPENBCI_DEFAULT_NAMES) or names.count(",") + 1 != len(columns):
        names = ""
    labels = names.split(",") if names else [f"ch{index}" for index in range(len(columns))]
    kinds = list(dict.fromkeys(board["name"] for board in boards))
    counter_column = boards[0].get("package_num_channel")
    return TableLayout(
        f"BrainFlow text ({' or '.join(kinds)})",
        float(boards[0]["sampling_rate"]),
        dict(zip(columns, labels, strict=True)),
        times,
        None if counter_column is None else first + counter_column,
        is_openbci=kinds[0].startswith(("Cyton", "Ganglion")),
    )


def _only_rises(table: SampleTable, column: int, share: float) -> bool:
    """Whether this share of a column's steps is 0, 1 or 2, as a counter's are."""
    steps = np.diff(table.column(column))
    return bool(steps.any() and np.isin(steps, (0, 1, 2)).mean() >= share)


def _mind_monitor(table: SampleTable) -> TableLayout:
    """Mind Monitor's CSV. Band powers, motion and contact quality are left out."""
    if (times := _named_times(table)) is None or not np.isfinite(table.column(times.column)).any():
        raise EdgesleepError(
            f"{table.path} is a Mind Monitor file, but its times cannot be read. A spreadsheet may "
            "have changed them: use the file as the app wrote it."
        )
    steps_s = np.diff(table.column(times.column)) / times.per_second
    is_slow = np.count_nonzero(steps_s > 1 / SLOW_HZ) > 0.8 * len(steps_s)
    if is_slow or (measured_hz := _measured_rate_hz(table, times)) < SLOW_HZ:
        raise EdgesleepError(
            f"{table.path} is a Mind Monitor file with too few rows for EEG, such as one per "
            'second. It cannot be staged. In the app\'s settings, set "Recording Interval" to '
            '"Constant", and record again.'
        )
    labels = {
        column: name
        for column, name in enumerate(table.names)
        if name.upper() in _MIND_MONITOR_LABELS
        or (name.upper().startswith("AUX") and np.isfinite(table.column(column)).any())
    }
    is_first_muse = usual_rate_hz(measured_hz) == 220
    return TableLayout("Mind Monitor CSV", 220.0 if is_first_muse else 256.0, labels, times)


def _named_columns(table: SampleTable) -> TableLayout:
    """muselsl's layout, and any other with a row of names and a timestamp for each sample."""
    names, times = table.names, _named_times(table)
    assert times
    labels = _channel_labels(table)
    if {name.upper() for name in names} >= _MUSE_LABELS and (
        230 < _measured_rate_hz(table, times) < 270
    ):
        return TableLayout("muselsl text", 256.0, labels, times)
    named = TIME_NAME.fullmatch(names[times.column])
    rate_hz = float(named["hz"]) if named and named["hz"] else 0.0
    return TableLayout("timestamped text", rate_hz, labels, times, unit="")


def _channel_labels(table: SampleTable) -> dict[int, str]:
    names = table.names
    if not table.fits_its_names:
        raise EdgesleepError(
            f"{table.path} names {len(names)} columns, but its rows have {table.width} values. "
            "Use the file as the recorder wrote it."
        )
    return {
        column: name
        for column, name in enumerate(names)
        if name
        and not (_NOT_A_CHANNEL.match(name) or EVENT_NAME.match(name))
        and _holds_numbers(table, column)
    }


def _holds_numbers(table: SampleTable, column: int) -> bool:
    is_empty = not any(row[column:][:1] not in ((), ("",)) for row in table.first_rows)
    return is_empty or bool(np.isfinite(table.column(column)).any())


def _named_times(table: SampleTable) -> TimeColumn | None:
    for column, name in enumerate(table.names):
        if match := TIME_NAME.fullmatch(name):
            if column == table.clock_column:
                return TimeColumn(column)
            unit = match["unit"] or table.units.get(column, "")
            if not unit and _steps_in_milliseconds(table, column):
                note = f"The times in {table.path.name} are read as milliseconds, by their steps."
                return _as_unix(table, column) or TimeColumn(column, 1e3, note=note)
            return _as_unix(table, column) or TimeColumn(column, PER_SECOND.get(unit.lower(), 1))
    return None


def _steps_in_milliseconds(table: SampleTable, column: int) -> bool:
    """Whether the steps give an amplifier's rate in ms. A scoring may have such steps in s."""
    times = table.column(column)
    if len(times) < 100 or any(map(_SCORING_NAME.search, table.names)):
        return False
    others = (table.column(other) for other in range(table.width) if other != column)
    has_signal = any(len(np.unique(values)) > 30 for values in others)
    return has_signal and bool(usual_rate_hz(likely_rate_hz(times / 1e3)))


def _unix_times(table: SampleTable) -> TimeColumn | None:
    columns = (c for c in reversed(range(table.width)) if c != table.clock_column)
    return next(filter(None, (_as_unix(table, column) for column in columns)), None)


def _as_unix(table: SampleTable, column: int) -> TimeColumn | None:
    values, (low_s, high_s) = table.column(column), UNIX_TIMES_S
    for per_second in (1, 1e3, 1e6, 1e9):
        if np.mean((values > low_s * per_second) & (values < high_s * per_second)) >= 0.5:
            return TimeColumn(column, per_second, is_unix=True)
    return None


def _measured_rate_hz(table: SampleTable, times: TimeColumn) -> float:
    """The mean rate of the first rows."""
    stats = TimestampStats()
    for block in table.read([times.column], []):
        timestamps_s = block[0] / times.per_second
        stats.add(timestamps_s[np.abs(timestamps_s) < 1e12])
        if stats.count >= _ROWS_TO_MEASURE:
            break
    if not stats.rate_hz():
        raise not_advancing(str(table.path))
    return stats.rate_hz()
