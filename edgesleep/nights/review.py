"""A review: a person scores chosen epochs of a stored night, with examples to compare with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ
from edgesleep.dsp.multitaper import WINDOW_SAMPLES, multitaper_power
from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import StoredNight
from edgesleep.quality.epochs import EpochCutter
from edgesleep.quality.traces import Trace
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch, revised

COLUMNS_PER_S = 4  # of the spectrogram
GOAL_EPOCHS = 60  # about a quarter of an hour's work
_LEAST_WEIGHT = 0.3  # of an epoch that the model is sure of; its doubt adds up to 0.8


def choose_epochs(epochs: Sequence[Epoch]) -> list[int]:
    """Every staged epoch, in the order to review them.

    Next comes the one that is most doubtful and farthest from those before it. So however few are
    scored, they cover the night, and show the model where it is sure but wrong.
    """
    staged = [epoch for epoch in epochs if epoch.stage != UNKNOWN]
    if not staged:
        return []
    indices = np.array([epoch.index for epoch in staged])
    weights = _LEAST_WEIGHT + 1 - np.array([epoch.confidence for epoch in staged])
    distances = np.minimum(indices - indices[0], indices[-1] - indices) + 1
    order = []
    for _ in staged:
        order.append(int(indices[np.argmax(weights * distances)]))
        distances = np.minimum(distances, np.abs(indices - order[-1]))
    return order


@dataclass(frozen=True)
class Evidence:
    """An epoch's signal, filtered and at 100 Hz. It is NaN if it was missing, flat or clipped."""

    traces_uv: dict[str, Floats]  # "EEG", and "EOG" if the montage has one
    power_db: Floats  # (columns, frequencies) of the EEG


class Review:
    """A queue of epochs and a place in it. Each score is stored before the review moves on."""

    def __init__(self, night: StoredNight, goal: int = GOAL_EPOCHS) -> None:
        self.night = night
        self._log = night.signal_log()
        self.epochs = revised(night.epochs(), self._log.ledger)
        self.queue = choose_epochs(self.epochs)
        if not self.queue:
            raise EdgesleepError(
                f"{night.name} has no staged epoch to review. `edgesleep watch` shows why."
            )
        self.goal = min(goal, len(self.queue))  # how many epochs to score
        self.corrections = night.corrections()
        self.place = 0  # in the queue
        self.index = self.queue[0]  # the epoch in view: the one at `place`, or one near it in time
        self._find_unscored()

    @property
    def is_complete(self) -> bool:
        return all(index in self.corrections for index in self.queue)

    def score(self, stage: str) -> None:
        """Go on to the next unscored epoch. After scoring a neighbour, that is the one at hand."""
        self.night.correct(self.index, stage)
        self.corrections = self.night.corrections()
        self._find_unscored()

    def undo(self) -> bool:
        """Take back the newest correction, and show its epoch. Was there one?"""
        index = self.night.undo()
        if index is None:
            return False
        self.corrections = self.night.corrections()
        self.index = min(index, len(self.epochs) - 1)
        if index in self.queue[: self.place]:
            self.place = self.queue.index(index)
        return True

    def move_in_queue(self, places: int) -> None:
        self.place = min(max(self.place + places, 0), len(self.queue) - 1)
        self.index = self.queue[self.place]

    def move_in_time(self, epochs: int) -> None:
        self.index = min(max(self.index + epochs, 0), len(self.epochs) - 1)

    def candidates(self) -> list[str]:
        """The two likeliest stages of the epoch in view. None if it has no stage."""
        epoch = self.epochs[self.index]
        if epoch.stage == UNKNOWN:
            return []
        return [STAGES[label] for label in np.argsort(np.negative(epoch.probabilities))[:2]]

    def example_of(self, stage: str) -> Epoch | None:
        """Another epoch of this night that is clearly in `stage`, if there is one."""

        def is_clear(epoch: Epoch) -> bool:
            undisputed = self.corrections.get(epoch.index, stage) == stage
            return epoch.stage == stage and epoch.confidence >= DOUBTFUL_BELOW and undisputed

        def typicality(epoch: Epoch) -> tuple[bool, float]:
            around = self.epochs[max(epoch.index - 1, 0) : epoch.index + 2]
            return all(other.stage == stage for other in around), epoch.confidence

        clear = (e for e in self.epochs if e.index != self.index and is_clear(e))
        return max(clear, key=typicality, default=None)

    def evidence(self, index: int) -> Evidence:
        """The signal of an epoch. Filters and spectral windows reach into its neighbours."""
        info = self.night.info
        samples_uv = self.night.samples((index - 1) * EPOCH_S, 3 * EPOCH_S + 1)
        staged = replace(self._log.staged_from(index), spares=())
        before, signal, after = EpochCutter(info.channels, staged).push(samples_uv)
        traces = {"EEG": signal.eeg, **({"EOG": signal.eog} if info.montage.eog else {})}

        eeg_uv = np.concatenate([_recorded_uv(epoch.eeg) for epoch in (before, signal, after)])
        step = RATE_HZ // COLUMNS_PER_S
        starts = EPOCH_SAMPLES + np.arange(step // 2, EPOCH_SAMPLES, step) - WINDOW_SAMPLES // 2
        power = multitaper_power(sliding_window_view(eeg_uv, WINDOW_SAMPLES)[starts])
        power_db = 10 * np.log10(np.maximum(power, 1e-12))
        return Evidence(
            {role: _or_nan(trace, _recorded_uv(trace)) for role, trace in traces.items()},
            _or_nan(signal.eeg, power_db),
        )

    def _find_unscored(self) -> None:
        """The first from here on, or else the first that was skipped. Stay if there is none."""
        for place in (*range(self.place, len(self.queue)), *range(self.place)):
            if self.queue[place] not in self.corrections:
                self.place, self.index = place, self.queue[place]
                return


def _recorded_uv(trace: Trace) -> Floats:
    return trace.samples_uv if trace.recorded_uv is None else trace.recorded_uv


def _or_nan(trace: Trace, values: Floats) -> Floats:
    return np.full_like(values, math.nan) if trace.recorded_uv is None else values
