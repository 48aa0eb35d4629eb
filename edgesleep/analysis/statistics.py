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


def sleep_statistics(labels: ArrayLike) -> dict[str, float]:
    """Of the labels of the time in bed. An epoch with -1 is neither sleep nor wake."""
    labels = np.asarray(labels, dtype=np.int64)
    unscored, *in_stage = np.bincount(labels + 1, minlength=len(STAGES) + 1) * _EPOCH_MIN
    if not sum(in_stage):
        in_stage = [math.nan] * len(STAGES)
    stage_min = dict(zip(STAGES, in_stage, strict=True))
    in_bed_min, asleep_min = len(labels) * _EPOCH_MIN, sum(in_stage) - stage_min["W"]
    values = {
        "time_in_bed_min": in_bed_min,
        "total_sleep_min": asleep_min,
        "sleep_efficiency_pct": _percent(asleep_min, in_bed_min),
        **_sleep_period(labels),
        **_persistent_sleep(labels),
        "unscored_min": unscored,
        **{f"{stage}_min": minutes for stage, minutes in stage_min.items()},
        **{f"{stage}_pct": _percent(stage_min[stage], asleep_min) for stage in STAGES[1:]},
    }
    return {name: float(value) for name, value in values.items()}


def estimate_statistics(labels: ArrayLike, members: Iterable[ArrayLike]) -> dict[str, Estimate]:
    """The statistics of `labels`, with their range over the hypnograms in `members`."""
    by_member = [sleep_statistics(member) for member in members]
    estimates = {}
    for name, value in sleep_statistics(labels).items():
        # The ensemble's own value is no average of theirs, and may lie outside them.
        defined = [f for f in (value, *(m[name] for m in by_member)) if not math.isnan(f)]
        has_spread = len(by_member) > 1 and not math.isnan(value)
        estimates[name] = Estimate(value, *((min(defined), max(defined)) if has_spread else ()))
    return estimates


def _sleep_period(labels: np.ndarray) -> dict[str, float]:
    """The statistics that begin or end at the first or the last epoch of sleep."""
    names = ("sleep_latency_min", "rem_latency_min", "waso_min", "final_wake_min", "awakenings")
    if not len(asleep := np.flatnonzero(labels > _WAKE)):
        return dict.fromkeys(names, math.nan)
    onset, end = asleep[0], asleep[-1] + 1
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


def _persistent_sleep(labels: np.ndarray) -> dict[str, float]:
    """Latency and WASO from the onset of persistent sleep, which dozing does not move."""
    names = ("persistent_sleep_latency_min", "persistent_waso_min")
    if len(labels) < _PERSISTENT_EPOCHS:
        return dict.fromkeys(names, math.nan)
    windows = sliding_window_view(labels, _PERSISTENT_EPOCHS)
    asleep = windows > _WAKE
    unbroken = (windows != _WAKE).all(axis=1) & (asleep.sum(axis=1) >= _PERSISTENT_STAGED_EPOCHS)
    if not len(onsets := np.flatnonzero(asleep[:, 0] & unbroken)):
        return dict.fromkeys(names, math.nan)
    period = labels[onsets[0] : np.flatnonzero(labels > _WAKE)[-1]]
    epochs = (onsets[0], np.count_nonzero(period == _WAKE))
    return {name: count * _EPOCH_MIN for name, count in zip(names, epochs, strict=True)}


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan
