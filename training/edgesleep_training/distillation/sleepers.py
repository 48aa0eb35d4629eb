"""The sleepers of the student's simulated nights."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from edgesleep.sources.simulation.sleeper import SimulatedSleeper


class RandomSleeper(SimulatedSleeper):
    """A sleeper whose traits are drawn anew in each call.

    These sleepers differ more than real ones do, and have rhythms and bursts that no textbook
    lists. With a narrower range, the student learns the simulation and not its teachers' judgement.
    """

    rhythm_gain = eye_gain = 1.0

    def uniform(self, low: float, high: float) -> float:
        return self.random.uniform(low, high)

    def deviations(self, *shape: int) -> NDArray[np.float64]:
        return self.random.normal(size=shape)

    def count(self, most: int) -> int:
        return int(self.random.integers(most + 1))

    def white_noise(self, length: int) -> NDArray[np.complex64]:
        pool = _noise_pool()
        first = self.random.integers(len(pool))
        parts = [pool[first : first + length]]
        while (missing := length - sum(map(len, parts))) > 0:
            parts.append(pool[:missing])
        return np.concatenate(parts)


@cache
def _noise_pool() -> NDArray[np.complex64]:
    """Noise that all nights share. Drawing fresh numbers would take a third of a night's time."""
    return np.random.default_rng(0).standard_normal(2**24, dtype=np.float32).view(np.complex64)
