"""A hypnogram and its clock axis as rows of characters, which need no colour to be read."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN, label_of
from edgesleep.time_text import clock

ROWS = ("W", "REM", "N1", "N2", "N3")  # from the top, as sleep labs draw them
SURE, DOUBTFUL, BRIEF, UNUSABLE, RISER = "█", "▒", "▪", "×", "▏"
LEGEND = f"{SURE} sure  {DOUBTFUL} doubtful  {BRIEF} brief  {UNUSABLE} unusable"
AS_ASCII = str.maketrans(SURE + DOUBTFUL + BRIEF + UNUSABLE + RISER, "#~.x|")

_TICK_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480, 720, 1440)
_COLUMNS_PER_TICK = 8


@dataclass(frozen=True)
class TimeAxis:
    """A stretch of a night, to be spread over any number of columns."""

    start: datetime | None  # of epoch 0
    first_epoch: int
    epochs: int

    def sums(self, values: np.ndarray, columns: int) -> np.ndarray:
        """(epochs from 0, k) to (columns, k). Zoomed far in, neighbours share an epoch."""
        edges = self.first_epoch + np.arange(columns + 1) * self.epochs // columns
        begins, ends = edges[:-1], np.maximum(edges[1:], edges[:-1] + 1)
        running = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0, dtype=np.float64)])
        return running[np.minimum(ends, len(values))] - running[np.minimum(begins, len(values))]

    def column_of(self, epoch: int, columns: int) -> int:
        return int((epoch + 0.5 - self.first_epoch) * columns / self.epochs)

    def ruler(self, columns: int) -> str:
        """A mark at each round time, with that time beside it."""
        begin_s, column_s = self.first_epoch * EPOCH_S, self.epochs * EPOCH_S / columns
        least_min = _COLUMNS_PER_TICK * column_s / 60
        step_s = 60 * next((step for step in _TICK_STEPS_MIN if step >= least_min), 1440)
        start = self.start or datetime.min
        since_midnight_s = 3600 * start.hour + 60 * start.minute + start.second
        tick_s = math.ceil((begin_s + since_midnight_s) / step_s) * step_s - since_midnight_s
        ruler = ""
        while (column := int((tick_s - begin_s) / column_s)) < columns:
            mark = RISER + clock(self.start, tick_s)
            if len(ruler) <= column <= columns - len(mark):
                ruler = ruler.ljust(column) + mark
            tick_s += step_s
        return ruler.ljust(columns)


def stage_counts(labels: Labels, axis: TimeAxis, columns: int) -> np.ndarray:
    """(columns, ROWS): how many of each column's epochs are in each stage."""
    return axis.sums(labels[:, None] == [label_of(stage) for stage in ROWS], columns)


def hypnogram_rows(
    labels: Labels, doubtful: NDArray[np.bool_], axis: TimeAxis, columns: int
) -> dict[str, str]:
    """A row for each of ROWS, and a last one for the unusable epochs.

    A column holds several epochs. Its commonest stage gets the bar, and the others a small mark,
    so that a short awakening or a single lost epoch never disappears.
    """
    counts = stage_counts(labels, axis, columns)
    doubts, lost = axis.sums(np.stack([doubtful & (labels >= 0), labels < 0], axis=1), columns).T
    staged, commonest = counts.sum(axis=1), counts.argmax(axis=1)

    has_bar = np.pad((commonest[:, None] == range(len(ROWS))) & (counts > 0), ((1, 1), (0, 0)))
    beside_a_bar = has_bar[:-2] | has_bar[2:]  # then it is only the end of that bar's bout
    cells = np.where((counts > 0) & ~beside_a_bar, BRIEF, " ")
    for column in np.flatnonzero(staged):
        row = commonest[column]
        if column and staged[column - 1]:
            upper, lower = sorted((row, commonest[column - 1]))
            between = cells[column, upper + 1 : lower]
            between[between == " "] = RISER
        cells[column, row] = DOUBTFUL if 3 * doubts[column] >= staged[column] else SURE
    rows = {stage: "".join(row) for stage, row in zip(ROWS, cells.T, strict=True)}
    return {**rows, UNKNOWN: "".join(np.where(lost > 0, UNUSABLE, " "))}


def epochs_in_each_stage(labels: Labels) -> dict[str, int]:
    """In the order of ROWS, then the unusable epochs."""
    counts = np.bincount(labels + 1, minlength=len(STAGES) + 1)
    return {stage: int(counts[label_of(stage) + 1]) for stage in (*ROWS, UNKNOWN)}
