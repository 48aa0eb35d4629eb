"""Let a spare derivation stand in for an EEG that has gone bad, until that recovers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import Quality
from edgesleep.quality.traces import Trace

_RECOVERY_EPOCHS = 10  # a channel that comes and goes must not swap the montage each time
_GAIN_EPOCHS = 120


class Choice(NamedTuple):
    """One epoch of the EEG that is staged, and the electrodes that it was made from."""

    trace: Trace
    derivation: Derivation
    rescue: Derivation | None = None  # the spare that would have taken over, had it been allowed


class Fallback:
    """Chooses, epoch by epoch, among the EEG and its spares. Unless it `switches`, it only advises.

    A spare is scaled to the EEG's level, so that the model's memory of the night still fits.
    """

    def __init__(self, *, switches: bool) -> None:
        self._switches = switches
        self._current = 0
        self._rescue: int | None = None
        self._epochs_in_use = 0
        self._good_for: dict[int, int] = {}  # epochs in a row, by candidate
        self._log_gains: dict[int, list[float]] = {}  # from epochs in which both were good
        self._gain = 1.0

    def choose(self, candidates: Sequence[tuple[Trace, Derivation]]) -> Choice:
        """`candidates` are one epoch of the EEG and then of each spare."""
        if len(candidates) == 1:
            return Choice(*candidates[0])
        traces = [trace for trace, _ in candidates]
        self._learn(traces)
        good = [n for n, trace in enumerate(traces) if self._good_for[n] and _is_sure(trace)]
        proven = [n for n in good if self._good_for[n] >= _RECOVERY_EPOCHS]
        best, current = next(iter(proven or good), None), traces[self._current]
        if not self._switches:
            if current.usable or not (self._rescue and traces[self._rescue].usable):
                self._rescue = None if current.usable else best
            return Choice(*candidates[0], candidates[self._rescue][1] if self._rescue else None)

        # What a judge takes back counts only for the epochs that were staged from its channel.
        junk = min(current.memory.junk_before, self._epochs_in_use)
        forget = min(current.memory.forget_before, self._epochs_in_use)
        if best is not None and (not current.usable or (proven and best < self._current)):
            self._switch_to(best)
        trace, derivation = candidates[self._current]
        memory = replace(
            trace.memory, junk_before=junk, fault=current.memory.fault, forget_before=forget
        )
        self._epochs_in_use += 1
        samples_uv = trace.samples_uv * np.float32(self._gain)
        return Choice(replace(trace, samples_uv=samples_uv, memory=memory), derivation)

    def _learn(self, traces: Sequence[Trace]) -> None:
        first = traces[0]
        for number, trace in enumerate(traces):
            steady = trace.usable and not trace.memory.outlier
            self._good_for[number] = self._good_for.get(number, 0) + 1 if steady else 0
            log_gains = self._log_gains.setdefault(number, [])
            if junk := max(first.memory.forget_before, trace.memory.forget_before):
                del log_gains[-junk:]
            if _is_sure(first) and _is_sure(trace):
                log_gains.append(_log_level(first) - _log_level(trace))
                del log_gains[:-_GAIN_EPOCHS]

    def _switch_to(self, number: int) -> None:
        log_gains = self._log_gains[number]
        self._gain = math.exp(np.median(log_gains)) if log_gains else 1.0
        self._current, self._epochs_in_use = number, 0


def _is_sure(trace: Trace) -> bool:
    return trace.quality in (Quality.OK, Quality.MOVEMENT)


def _log_level(trace: Trace) -> float:
    assert trace.measures
    return math.log(trace.measures.amplitude_uv * trace.measures.slope_uv) / 2
