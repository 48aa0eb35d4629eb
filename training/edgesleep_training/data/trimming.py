"""Cut the hours of wake that home recordings hold before and after the night."""

import contextlib
from datetime import datetime
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import Clock
from edgesleep.scorings.files import Moment, read_lights
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S
from edgesleep_training.data.identity import sleep_edf_night
from edgesleep_training.data.pairing import scorings_beside
from edgesleep_training.data.recordings import ScoredRecording

_DAY_S = 86_400
# In Sleep-EDF's workbooks, by study: the columns of a night's number and of its lights-off time.
_NIGHT_COLUMNS = {"SC": ((1, 4),), "ST": ((3, 4), (5, 6))}


def kept_epochs(scored: ScoredRecording, trim: str) -> range:
    """`trim` is "none", "lights-off", or the minutes to keep on each side of sleep."""
    if trim == "none":
        return range(len(scored.labels))
    if trim == "lights-off":
        return _in_bed(scored)
    return around_sleep(scored.labels, int(trim))


def around_sleep(labels: Labels, minutes: int) -> range:
    """A night without sleep stays whole.

    An unscored epoch does not use up a margin, as in the published counts for Sleep-EDF.
    """
    asleep, awake = np.flatnonzero(labels > 0), np.flatnonzero(labels == 0)
    if not len(asleep):
        return range(len(labels))
    margin = minutes * 60 // EPOCH_S
    before, after = awake[awake < asleep[0]][::-1][:margin], awake[awake > asleep[-1]][:margin]
    first, last = min([asleep[0] - margin, *before]), max([asleep[-1] + margin, *after])
    return range(max(0, int(first)), min(len(labels), int(last) + 1))


def _in_bed(scored: ScoredRecording) -> range:
    """From lights off to lights on, or to the last sleep if no file tells of that."""
    start, name = scored.open().start, scored.identity.name
    off, on = _lights(scored)
    if off is None:
        raise EdgesleepError(
            f'No file says when the lights went off in {name}. That needs a "Lights off" event, '
            "or Sleep-EDF's SC-subjects.xls or ST-subjects.xls. Use --trim 30 instead."
        )
    first = max(0, int(_seconds_in(off, start, name) // EPOCH_S))
    stop = around_sleep(scored.labels, 0).stop
    if on is not None and (on_s := _seconds_in(on, start, name)) > first * EPOCH_S:
        stop = min(len(scored.labels), int(-(-on_s // EPOCH_S)))
    if not (scored.labels[first:stop] >= 0).any():
        raise EdgesleepError(
            f"In {name} the lights go off at epoch {first}, after all scored sleep. Check the "
            "recording's start time, or use --trim 30."
        )
    return range(first, stop)


def _lights(scored: ScoredRecording) -> tuple[Moment | None, Moment | None]:
    if (night := sleep_edf_night(scored.identity.name)) is not None:
        for folder in scored.path.absolute().parents[:2]:
            if (workbook := folder / f"{night[:2]}-subjects.xls").is_file():
                return _listed_lights_off(workbook, night), None
    beside = [file for group in scorings_beside(scored.path) for file in group]
    own = scored.path if scored.path.suffix.lower() in (".edf", ".bdf") else None
    for file in filter(None, [scored.scoring, *beside, own]):
        with contextlib.suppress(EdgesleepError):  # a file beside it need not be a table
            if (lights := read_lights(file))[0] is not None:
                return lights
    return None, None


def _listed_lights_off(workbook: Path, night: str) -> Clock | None:
    import xlrd

    try:
        sheet = xlrd.open_workbook(workbook).sheet_by_index(0)
        for row in map(sheet.row_values, range(sheet.nrows)):
            for number_column, time_column in _NIGHT_COLUMNS[night[:2]]:
                if (row[0], row[number_column]) == (int(night[3:5]), int(night[5])):
                    return Clock(round(float(row[time_column]) % 1 * _DAY_S))
    except Exception as error:  # xlrd raises many kinds for a damaged workbook
        raise EdgesleepError(
            f"{workbook} is damaged ({error}). Run `edgesleep fetch sleep-edf` again."
        ) from None
    return None


def _seconds_in(moment: Moment, start: datetime | None, name: str) -> float:
    if not isinstance(moment, Clock):
        return moment
    if start is None:
        raise EdgesleepError(f"{name} has no start time to place lights off by. Use --trim 30.")
    started_s = 3600 * start.hour + 60 * start.minute + start.second
    # The lights may go off a little before the recorder starts.
    return (moment.seconds - started_s + 3600) % _DAY_S - 3600
