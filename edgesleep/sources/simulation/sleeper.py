"""A simulated person's traits, such as the frequency of alpha or the size of spindles."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from edgesleep.sources.simulation.waves import FREQUENCIES_HZ, Frames


class SimulatedSleeper:
    """A textbook sleeper: average traits, but strong rhythms and large eye movements.

    The physiology asks for each trait by its distribution, and gets the centre. A subclass may
    draw the traits instead. Whatever changes during the night is drawn from `random`.
    """

    rhythm_gain = 4.0  # of power, so that the demo's rhythms are plain to see
    eye_gain = 2.0  # of amplitude, so that REM stands out from the EEG that reaches the EOG

    def __init__(self, random: Generator) -> None:
        self.random = random

    def uniform(self, low: float, high: float) -> float:
        return (low + high) / 2

    def log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def normal(self, mean: float, sd: float) -> float:
        return mean + sd * float(self.deviations())

    def deviations(self, *shape: int) -> NDArray[np.float64]:
        """Traits with a standard normal distribution."""
        return np.zeros(shape)

    def count(self, most: int) -> int:
        """How many unusual features of some kind the sleeper has."""
        return 0

    def noise(self, power: np.ndarray, seconds: int) -> Frames:
        """Gaussian noise of this density, which is one spectrum or one for each second."""
        white = self.white_noise(seconds * len(FREQUENCIES_HZ))
        return white.reshape(seconds, -1) * np.sqrt(power, dtype=np.float32)

    def white_noise(self, length: int) -> NDArray[np.complex64]:
        return self.random.standard_normal(2 * length, dtype=np.float32).view(np.complex64)
