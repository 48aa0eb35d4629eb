"""Turn judged epochs into a model's inputs, live and in training alike."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
from edgesleep.quality.epochs import EpochSignal
from edgesleep.quality.ledger import Ledger, Verdict
from edgesleep.quality.traces import Trace
from edgesleep.signals import Floats


class Input(NamedTuple):
    """One epoch's row from the front end, and the verdict on its signals."""

    row: EpochArrays
    verdict: Verdict


class FeatureExtractor:
    """Runs a front end over one night."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._normaliser = _RunningNormaliser() if front_end.normalised else None

    def __call__(self, signals: Sequence[EpochSignal]) -> list[Input]:
        """The inputs for the night's next epochs."""
        epochs = [self._normaliser(s) if self._normaliser else s.conditioned for s in signals]
        rows = self._front_end.block(epochs)
        return [Input(row, signal.verdict) for row, signal in zip(rows, signals, strict=True)]


class _RunningNormaliser:
    """Divides each signal by the geometric mean of its SD in this epoch and the remembered ones."""

    def __init__(self) -> None:
        self._ledger = Ledger()
        self._eeg_log_sds: dict[int, float] = {}  # by epoch
        self._eog_log_sds: dict[int, float] = {}

    def __call__(self, signal: EpochSignal) -> ConditionedEpoch:
        ledger, now = self._ledger, signal.index
        ledger.record(signal.verdict)
        earlier = ledger.between_restarts(now)[:-1]
        with_eeg = [index for index in earlier if ledger[index].remembered]
        with_eog = [index for index in earlier if ledger[index].eog_remembered]
        return replace(
            signal.conditioned,
            eeg_uv=_normalised(signal.eeg, self._eeg_log_sds, [*with_eeg, now]),
            eog_uv=_normalised(signal.eog, self._eog_log_sds, [*with_eog, now]),
        )


def _normalised(trace: Trace, log_sds: dict[int, float], epochs: Sequence[int]) -> Floats:
    """Enter the trace in `log_sds` as the last of these epochs, and scale it by their mean."""
    if not trace.usable:
        return trace.samples_uv
    log_sds[epochs[-1]] = math.log(trace.samples_uv.std())
    return trace.samples_uv * np.float32(math.exp(-sum(log_sds[i] for i in epochs) / len(epochs)))
