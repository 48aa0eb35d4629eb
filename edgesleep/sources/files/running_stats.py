"""Statistics of a file's samples, gathered block by block."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

_MIN_LIVE_SHARE = 0.05  # of the steps that go up, and of those that go down; EEG has half of each
_PROBES = 40
_NUMBERED_INPUT = re.compile(r"(?:eeg|exg|ch|chan|channel|[\s_-])*\d+", re.IGNORECASE)
_FIRST_SAMPLES = 3


class SampleStats:
    """Statistics of one channel, in the unit that it is stored in."""

    def __init__(self) -> None:
        self._count = self._count_with_missing = self._ups = self._downs = 0
        self._first: list[float] = []
        self._sum = self._sum_of_squares = 0.0  # about the first sample, which keeps them precise

    def add(self, values: np.ndarray) -> None:
        self._count_with_missing += len(values)
        values = values[np.isfinite(values)].astype(np.float64, copy=False)
        self._first += values[: _FIRST_SAMPLES - len(self._first)].tolist()
        if len(values):
            self._count += len(values)
            self._ups += int(np.count_nonzero(values[1:] > values[:-1]))
            self._downs += int(np.count_nonzero(values[1:] < values[:-1]))
            with np.errstate(over="ignore", invalid="ignore"):
                deviations = values - self._first[0]
                self._sum += float(deviations.sum())
                self._sum_of_squares += float(deviations @ deviations)

    @property
    def constant(self) -> bool:
        return self._sum_of_squares == 0

    @property
    def is_dead(self) -> bool:
        """Whether it is flat, railed or missing nearly throughout, or a ramp or a counter."""
        return min(self._ups, self._downs) <= _MIN_LIVE_SHARE * self._count_with_missing

    def summary(self) -> dict[str, Any]:
        mean = sd = math.nan
        if self._count:
            shift = self._sum / self._count
            mean = self._first[0] + shift
            sd = math.sqrt(max(self._sum_of_squares / self._count - shift * shift, 0))
        values = {"first": self._first, "mean": mean, "sd": sd, "constant": self.constant}
        return {"samples": self._count, **values}


def dead_inputs(
    labels: Sequence[str], length: int, probe: Callable[[list[int], int], Iterable[np.ndarray]]
) -> set[int]:
    """The numbered inputs without a signal. Amplifiers save all of them, wired or not.

    `probe` gives a few samples of the channels at some indices, from a position below `length`.
    """
    indices = [index for index, label in enumerate(labels) if _NUMBERED_INPUT.fullmatch(label)]
    statistics = {index: SampleStats() for index in indices if len(indices) > 1}
    for position in range(0, length, math.ceil(length / _PROBES)) if statistics else ():
        for stats, values in zip(statistics.values(), probe(indices, position), strict=True):
            stats.add(values)
    return {index for index, stats in statistics.items() if stats.is_dead}
