"""The sample counters of amplifier boards, and the lost samples that they reveal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

GANGLION_MAX_COUNT = 200


@dataclass(frozen=True)
class Counter:
    """How a board numbers its samples: in steps of `step`, starting again at `modulus`."""

    modulus: int = 256
    step: int = 1


@dataclass(frozen=True)
class BoardCounter:
    """An OpenBCI board's counter. A Ganglion may number its packets, of two samples each."""

    plain: Counter  # of the counts that `unpaired` gives
    in_pairs: bool = False

    def unpaired(self, counts: np.ndarray, last_count: float = np.nan) -> np.ndarray:
        """Give each sample a count of its own. `last_count` is the count just before these."""
        if not self.in_pairs:
            return counts
        counts = np.where(np.isfinite(counts), counts, 0)
        is_second = np.diff(counts, prepend=last_count) == 0
        if self.plain.modulus == GANGLION_MAX_COUNT:
            return 2 * (counts % 100) + is_second
        # Packet 0 holds one sample. Then come packets 1 to 100, or 101 to 200.
        return np.where(counts == 0, 0, 2 * ((counts - 1) % 100) + 1 + is_second)


class CounterReader:
    """Counts lost samples from the values that a counter skips.

    A loss of more than half of the counter's range looks like a step back, and is not detected.
    """

    def __init__(self, counter: Counter) -> None:
        self._counter = counter
        self._last: int | None = None
        self._behind = 0  # how far the counter stands below the highest value it has reached

    def restart(self) -> None:
        """Forget the last value, so that the next one cannot show a loss."""
        self._last, self._behind = None, 0

    def lost_before(self, counts: NDArray[np.number]) -> NDArray[np.int64]:
        """Return, for each sample, the number of samples that were lost just before it."""
        modulus, half = self._counter.modulus, self._counter.modulus // 2
        whole = (np.where(np.isfinite(counts), counts, 0) % modulus).astype(np.int64)
        steps = np.diff(whole, prepend=whole[0] if self._last is None else self._last)
        reached = np.cumsum((steps + half) % modulus - half) - self._behind
        # Counters repeat and step back. Only a value that was skipped is a loss.
        highest = np.maximum.accumulate(np.maximum(reached, 0))
        self._last, self._behind = int(whole[-1]), int(highest[-1] - reached[-1])
        return np.maximum(np.diff(highest, prepend=0) // self._counter.step - 1, 0)


def find_counter(counts: np.ndarray) -> BoardCounter | None:
    """Identify a board's counter from its first values, or return None if they are no counter.

    A Cyton counts to 255, in steps of 2 if it has a Daisy. A Ganglion counts to 200.
    """
    counts = counts[(counts >= 0) & (counts < 256)][1:]  # the first row may be a placeholder
    if len(counts) < 2:
        return None
    steps = np.diff(counts)
    is_short = counts.max() <= GANGLION_MAX_COUNT
    if is_short and np.mean(steps == 0) > 0.3 and np.mean(steps == 1) > 0.3:
        after_zero = steps[counts[:-1] == 0]
        has_single_zero = np.count_nonzero(after_zero) > 0.75 * len(after_zero)
        return BoardCounter(Counter(GANGLION_MAX_COUNT + int(has_single_zero)), in_pairs=True)
    if (step := int(np.median(steps))) not in (1, 2):
        return None
    wraps_early = is_short and steps.min() < -np.ptp(counts) / 2
    return BoardCounter(Counter(int(np.ptp(counts)) + step if wraps_early else 256, step))
