"""Sleep statistics of a hypnogram, as the AASM defines them. An undefined one is NaN."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from edgesleep.stages import EPOCH_S, STAGES, label_of

_EPOCH_MIN = EPOCH_S / 60
_WAKE, _REM = label_of("W"), label_of("REM")
# Persistent sleep is 10 minutes without wake. A movement may leave a few of its epochs unstaged.
_PERSISTENT_EPOCHS, _PERSISTENT_STAGED_EPOCHS = 20, 16


@dataclass(frozen=True)
class Estimate:
    """A statistic, with its lowest and highest value among the ensemble's members."""

    value: float
    low: float = math.nan
    high: float = math.nan


def sleep_statistics(labels: ArrayLike, no_onset: ArrayLike = False) -> dict[str, float]:
    """The statistics of the labels of the time in bed. An epoch with -1 is neither sleep nor wake.

    `no_onset` marks epochs that are too uncertain to be the onset of sleep.
    """
    labels = np.asarray(labels, dtype=np.int64)
    may_be_onset = (labels > _WAKE) & np.logical_not(no_onset)
    unscored, *in_stage = np.bincount(labels + 1, minlength=len(STAGES) + 1) * _EPOCH_MIN
    if not sum(in_stage):
        in_stage = [math.nan] * len(STAGES)
    stage_min = dict(zip(STAGES, in_stage, strict=True))
    in_bed_min, asleep_min = len(labels) * _EPOCH_MIN, sum(in_stage) - stage_min["W"]
    values = {
        "time_in_bed_min": in_bed_min,
        "total_sleep_min": asleep_min,
        "sleep_efficiency_pct": _percent(asleep_min, in_bed_min),
        **_sleep_period(labels, may_be_onset),
        **_persistent_sleep(labels, may_be_onset),
        "unscored_min": unscored,
        **{f"{stage}_min": minutes for stage, minutes in stage_min.items()},
        **{f"{stage}_pct": _percent(stage_min[stage], asleep_min) for stage in STAGES[1:]},
    }
    return {name: float(value) for name, value in values.items()}


def estimate_statistics(
    labels: ArrayLike, members: Iterable[ArrayLike], no_onset: ArrayLike = False
) -> dict[str, Estimate]:
    """The statistics of `labels`, with their range over the hypnograms in `members`."""
    by_member = [sleep_statistics(member, no_onset) for member in members]
    estimates = {}
    for name, value in sleep_statistics(labels, no_onset).items():
        # The ensemble's own value is no average of theirs, and may lie outside them.
        defined = [f for f in (value, *(m[name] for m in by_member)) if not math.isnan(f)]
        has_spread = len(by_member) > 1 and not math.isnan(value)
        estimates[name] = Estimate(value, *((min(defined), max(defined)) if has_spread else ()))
    return estimates


def _sleep_period(labels: np.ndarray, may_be_onset: np.ndarray) -> dict[str, float]:
    """The statistics that begin or end at the first or the last epoch of sleep."""
    names = ("sleep_latency_min", "rem_latency_min", "waso_min", "final_wake_min", "awakenings")
    if not may_be_onset.any():
        return dict.fromkeys(names, math.nan)
    onset, end = np.argmax(may_be_onset), np.flatnonzero(labels > _WAKE)[-1] + 1
    period = labels[onset:end]
    rem = np.flatnonzero(period == _REM)
    awake = period[period >= 0] == _WAKE  # a gap does not cut an awakening in two
    values = (
        onset * _EPOCH_MIN,
        rem[0] * _EPOCH_MIN if len(rem) else math.nan,
        np.count_nonzero(awake) * _EPOCH_MIN,
        np.count_nonzero(labels[end:] == _WAKE) * _EPOCH_MIN,
        np.count_nonzero(awake[1:] & ~awake[:-1]),
    )
    return dict(zip(names, map(float, values), strict=True))


def _persistent_sleep(labels: np.ndarray, may_be_onset: np.ndarray) -> dict[str, float]:
    """Latency and WASO from the onset of persistent sleep, which dozing does not move."""
    names = ("persistent_sleep_latency_min", "persistent_waso_min")
    if len(labels) < _PERSISTENT_EPOCHS:
        return dict.fromkeys(names, math.nan)
    windows = sliding_window_view(labels, _PERSISTENT_EPOCHS)
    asleep = windows > _WAKE
    unbroken = (windows != _WAKE).all(axis=1) & (asleep.sum(axis=1) >= _PERSISTENT_STAGED_EPOCHS)
    if not len(onsets := np.flatnonzero(may_be_onset[: len(windows)] & unbroken)):
        return dict.fromkeys(names, math.nan)
    period = labels[onsets[0] : np.flatnonzero(labels > _WAKE)[-1]]
    epochs = (onsets[0], np.count_nonzero(period == _WAKE))
    return {name: count * _EPOCH_MIN for name, count in zip(names, epochs, strict=True)}


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan
