"""Follow one electrode or derivation through a night, and give each epoch its quality.

The classifier sees one epoch at a time, and some noise looks like EEG for 30 s. So an epoch that it
doubts is only `suspect`, and loses its stage once the evidence of several has added up.
"""

import math
from collections import deque
from statistics import median, mode
from typing import NamedTuple, TypeVar

import numpy as np

from edgesleep.quality.checks import Quality
from edgesleep.quality.classifier import CLASSES
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Command, Forget, Reject, Restart
from edgesleep.signals import Floats

# Evidence is the log odds that the signal is not EEG. Its sum is bounded, so that a change shows
# soon. One epoch can add only half of that range, so a single one never costs a stage.
_MAX_EVIDENCE, _SURE_EVIDENCE = 4.0, 3.9
_PRIOR_EVIDENCE = -1.0  # of each epoch: most signal is EEG
_HUM_OVER_REST = 5.0
_REASON_EPOCHS = 15  # a fault is named after the commonest reason among so many

# Stages change the EEG's slope by up to three times. The shipped model has learnt to bear far more.
_OUTLIER_RATIO = 7.0
_LEVEL_EPOCHS, _NEW_LEVEL_EPOCHS = 120, 10

_Value = TypeVar("_Value")


class Measures(NamedTuple):
    """What is known of one conditioned epoch. The sizes are RMS values."""

    amplitude_uv: float
    slope_uv: float  # of the change from sample to sample
    hum_uv: float  # before it was removed
    probabilities: Floats  # of the classifier's CLASSES


class Judge:
    """Judges one signal. An `eye` is never suspect: it is still for long, and then moves a lot."""

    def __init__(self, *, eye: bool = False) -> None:
        self.eye = eye
        self._evidence = -_MAX_EVIDENCE
        self._doubted: dict[int, Quality] = {}  # the reasons of the newest epochs, back to sure EEG
        self._is_off = False
        self._slopes_uv: deque[float] = deque(maxlen=_LEVEL_EPOCHS)  # of the remembered epochs
        self._outliers: dict[int, float] = {}  # the slopes of the newest, by epoch

    def start_afresh(self) -> None:
        """Drop the evidence so far, as when a mean has lost its bad electrode."""
        self._evidence, self._is_off, self._doubted = -_MAX_EVIDENCE, False, {}

    def __call__(self, index: int, epoch: Measures) -> tuple[Quality, list[Command]]:
        """Judge an epoch that has passed the plain checks."""
        is_eeg = min(max(float(epoch.probabilities[0]), 1e-6), 1 - 1e-6)
        own = min(math.log((1 - is_eeg) / is_eeg) + _PRIOR_EVIDENCE, _MAX_EVIDENCE)
        self._evidence = min(max(self._evidence + own, -_MAX_EVIDENCE), _MAX_EVIDENCE)
        was_off, self._is_off = (
            self._is_off,
            self._evidence > (0 if self._is_off else _SURE_EVIDENCE),
        )
        if self._evidence == -_MAX_EVIDENCE or (was_off and not self._is_off):
            self._doubted = {}
        if self._evidence == -_MAX_EVIDENCE:
            return (Quality.OK, []) if self.eye else self._judge_level(index, epoch.slope_uv)

        self._doubted = _recent(self._doubted, index) | {index: _reason(epoch)}
        if not self._is_off:
            return (Quality.OK, []) if self.eye else _suspect(index)
        fault = mode(list(self._doubted.values())[-_REASON_EPOCHS:])
        earlier = range(min(self._doubted), index)
        return fault, [Reject(earlier, fault)] if earlier and not was_off else []

    def _judge_level(self, index: int, slope_uv: float) -> tuple[Quality, list[Command]]:
        """EEG far from the level of the last hour is suspect, until it has become the new level."""
        ratio = slope_uv / median(self._slopes_uv) if self._slopes_uv else 1.0
        if 1 / _OUTLIER_RATIO < ratio < _OUTLIER_RATIO:
            self._slopes_uv.append(slope_uv)
            self._outliers = {}
            return Quality.OK, []
        self._outliers = _recent(self._outliers, index) | {index: slope_uv}
        if len(self._outliers) < min(_NEW_LEVEL_EPOCHS, len(self._slopes_uv) + 1):
            return _suspect(index)
        first, self._slopes_uv = min(self._outliers), deque(self._outliers.values(), _LEVEL_EPOCHS)
        self._outliers = {}
        return Quality.OK, [Restart(first)]


def _reason(epoch: Measures) -> Quality:
    if epoch.hum_uv > _HUM_OVER_REST * epoch.amplitude_uv:
        return Quality.HUM
    return CLASSES[1 + int(np.argmax(epoch.probabilities[1:]))]


def _suspect(index: int) -> tuple[Quality, list[Command]]:
    return Quality.SUSPECT, [Forget(range(index, index + 1))]


def _recent(by_epoch: dict[int, _Value], index: int) -> dict[int, _Value]:
    """Those that a command at this epoch can still reach."""
    return {at: value for at, value in by_epoch.items() if at >= index - MAX_REVISED_EPOCHS}
