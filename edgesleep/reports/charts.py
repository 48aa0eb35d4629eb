"""The shapes on a night's time axis, as SVG path data in which x counts epochs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edgesleep.nights.signal_log import masks_by_value
from edgesleep.quality.checks import Quality
from edgesleep.reports.night import ReportedNight
from edgesleep.reports.text_hypnogram import ROWS
from edgesleep.runs import runs_of
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, STAGES, label_of
from edgesleep.time_text import clock

MAX_COLUMNS = 2000  # more than a screen or a printer shows; beyond it, epochs are averaged

_MAX_TICKS = 10
_TICK_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080)
_BAR_HEIGHT = 0.62  # of a row


@dataclass(frozen=True)
class HypnogramPaths:
    """A hypnogram as SVG path data, in which y counts rows from the top."""

    sure: dict[str, str]  # by stage
    doubtful: dict[str, str]
    risers: str


@dataclass(frozen=True)
class Tick:
    """A labelled place on the time axis."""

    percent: float
    text: str


def hypnogram(labels: Labels, doubtful: np.ndarray | None = None) -> HypnogramPaths:
    unsure = np.zeros(len(labels), bool) if doubtful is None else doubtful

    def stage_bars(among: np.ndarray) -> dict[str, str]:
        return {
            stage: bars(
                among & (labels == label_of(stage)), row + (1 - _BAR_HEIGHT) / 2, _BAR_HEIGHT
            )
            for row, stage in enumerate(ROWS)
        }

    middles = np.array([ROWS.index(stage) + 0.5 for stage in STAGES])[labels]
    changes = np.flatnonzero((labels[1:] != labels[:-1]) & (labels[1:] >= 0) & (labels[:-1] >= 0))
    risers = "".join(f"M{at + 1} {middles[at]}V{middles[at + 1]}" for at in changes)
    return HypnogramPaths(stage_bars(~unsure), stage_bars(unsure), risers)


def bars(mask: np.ndarray, top: float = 0, height: float = 1) -> str:
    """A rectangle for each run of epochs in the mask."""
    return "".join(f"M{first} {top:g}H{end}v{height:g}H{first}z" for first, end in runs_of(mask))


def probability_areas(night: ReportedNight) -> Iterator[tuple[str, str]]:
    """Stacked in the order of ROWS, to be painted in turn. y runs from 0 at the top to 100."""
    shares = np.nan_to_num([epoch.probabilities for epoch in night.epochs])
    edges, shares = in_columns(shares[:, [label_of(stage) for stage in ROWS]])
    tops = np.rint(100 - 100 * shares[:, ::-1].cumsum(axis=1)[:, ::-1]).astype(int)
    for stage, top in zip(ROWS, tops.T, strict=True):
        steps = np.flatnonzero(np.diff(top, prepend=-1))
        outline = "".join(f"H{edges[column]}V{top[column]}" for column in steps)
        yield stage, f"M0 100{outline}H{edges[-1]}V100z"


def in_columns(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(epochs, k) to (columns, k) means, NaN left out, and the epochs at the columns' edges."""
    edges = np.linspace(0, len(values), min(len(values), MAX_COLUMNS) + 1).round().astype(int)
    sums = np.add.reduceat(np.nan_to_num(values), edges[:-1])
    counts = np.add.reduceat(np.isfinite(values), edges[:-1], dtype=int)
    return edges, np.where(counts, sums / np.maximum(counts, 1), np.nan)


def quality_rows(night: ReportedNight) -> dict[str, dict[str, np.ndarray]]:
    """The rows of the quality strip, by title: for each state but "ok", a mask of its epochs.

    The first row is the signal that was staged. Each electrode that had trouble follows.
    """
    count = len(night.epochs)
    masks = masks_by_value([epoch.quality for epoch in night.epochs], Quality.OK)
    rows = {"": {q.value: masks[q] for q in sorted(masks) if q is not Quality.WARM_UP}}
    if stand_ins := night.log.stand_ins(count):
        rows[""] = {"other-electrodes": np.any([*stand_ins.values()], axis=0), **rows[""]}
    for name, faults in night.log.electrode_faults(count).items():
        if faults.keys() - {Quality.SUSPECT}:
            rows[name] = {quality.value: mask for quality, mask in faults.items()}
    return rows


def ticks(start: datetime | None, epochs: int) -> list[Tick]:
    """At round times of the clock, or of the time since the start where that is unknown."""
    duration_s = epochs * EPOCH_S
    fitting = (step for step in _TICK_STEPS_MIN if 60 * step * _MAX_TICKS >= duration_s)
    step_s = 60 * next(fitting, math.ceil(duration_s / _MAX_TICKS / 86_400) * 1440)
    since_midnight_s = 3600 * start.hour + 60 * start.minute + start.second if start else 0

    def text(at_s: int) -> str:
        day = (since_midnight_s + at_s) // 86_400 + 1
        return clock(start, at_s) if step_s < 86_400 else f"day {day}"

    times_s = range(-since_midnight_s % step_s, duration_s + 1, step_s)
    return [Tick(round(100 * at_s / duration_s, 3), text(at_s)) for at_s in times_s]
