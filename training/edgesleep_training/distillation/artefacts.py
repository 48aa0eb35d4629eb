"""Simulated artefact: what an electrode gives when it picks up no EEG. All is at 100 Hz."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.signals import Floats
from edgesleep.sources.simulation.waves import (
    FREQUENCIES_HZ,
    log_uniform,
    place,
    to_frames,
    to_samples,
    wander,
)
from edgesleep_training.distillation.equipment import random_filter
from edgesleep_training.distillation.sleepers import RandomSleeper

_HZ = np.maximum(FREQUENCIES_HZ, 0.2).astype(np.float32)
# The P, Q, R, S and T waves: their usual height, and their time and width in seconds.
_ECG_WAVES = np.array(
    [
        (0.1, -0.16, 0.025),
        (-0.12, -0.03, 0.01),
        (1, 0, 0.012),
        (-0.25, 0.03, 0.011),
        (0.2, 0.26, 0.05),
    ]
)


def noise(seconds: int, random: Generator) -> Floats:
    """Noise with a smooth spectrum and an SD of about 1. It may swell, drift or carry tones."""
    power = np.zeros((seconds, len(_HZ)), np.float32)
    for _ in range(random.choice([1, 1, 2, 2, 3])):
        exponent = random.choice([0, 1, 2, random.uniform(-0.5, 3), random.uniform(0.5, 2.2)])
        swell = _swell(seconds, random, 0.25, shortest_s=10)
        power += log_uniform(0.02, 1, random) * (_HZ / 8) ** -exponent * swell
    frames = RandomSleeper(random).noise(power * _swell(seconds, random, 0.4), seconds)
    samples = _unit(to_samples(frames))
    times_s = np.arange(len(samples)) / RATE_HZ
    for _ in range(random.choice([0, 0, 0, 0, 0, 0, 1, 1, 2, 3])):
        phases = 2 * np.pi * random.uniform(1, 45) * times_s
        samples += log_uniform(0.1, 6, random) * np.sin(phases)
    if random.random() < 0.15:  # the breath moves the electrode
        phases = 2 * np.pi * random.uniform(0.1, 0.5) * times_s
        samples += log_uniform(2, 80, random) * np.sin(phases)
    return samples


def pops(seconds: int, random: Generator) -> Floats:
    """Sudden steps that decay, with a size of about 1."""
    steps = np.zeros(seconds * RATE_HZ)
    at = random.integers(len(steps), size=round(seconds * log_uniform(0.06, 2, random)) + 1)
    steps[at] = random.normal(random.choice([0, 0, 2]), size=len(at))
    decay = np.exp(-1 / (RATE_HZ * log_uniform(0.02, 2, random)))
    return lfilter([1], [1, -decay], steps).astype(np.float32)


def muscle(seconds: int, random: Generator) -> Floats:
    """Fast noise that comes in bursts, with an SD of 1."""
    spectrum = 1 / (1 + (random.uniform(10, 35) / _HZ) ** random.choice([2, 4, 4, 8]))
    samples = to_samples(RandomSleeper(random).noise(spectrum, seconds))
    bursts = wander(len(samples), RATE_HZ * log_uniform(0.3, 6, random), random)[:, 0]
    return _unit(samples * np.exp(random.uniform(0.1, 1.1) * bursts))


def heartbeat(seconds: int, random: Generator) -> Floats:
    """An ECG whose R waves have a height of about 1."""
    per_s, irregularity = random.uniform(0.7, 1.9), log_uniform(0.015, 0.25, random)
    intervals_s = (1 + irregularity * random.normal(size=round(2 * seconds * per_s))) / per_s
    at_s = intervals_s.clip(0.3).cumsum()
    at_s = at_s[at_s < seconds]
    heights, centres_s, widths_s = _ECG_WAVES.T * np.exp(
        random.normal(size=(3, 5)) * [[0.5], [0.1], [0.2]]
    )
    since_s = (np.arange(-50, 50) - (at_s * RATE_HZ % 1)[:, None]) / RATE_HZ
    waves = np.exp(-0.5 * np.minimum(((since_s[..., None] - centres_s) / widths_s) ** 2, 50))
    breath = 1 + random.uniform(0, 0.2) * np.sin(random.uniform(1, 2) * at_s)
    beats = waves @ (heights / np.abs(heights).max()) * breath[:, None]
    return place(beats * random.choice([-1, 1]), at_s, seconds)


# Each kind beside noise, with the range of its size against the SD of the noise beneath it.
KINDS = {"pops": (pops, 5, 100), "muscle": (muscle, 1, 30), "heartbeat": (heartbeat, 2.5, 150)}


def artefact(kind: str, seconds: int, random: Generator) -> Floats:
    """Noise or one of KINDS, as a random recorder gives it, with an SD of 1."""
    samples = _unit(recorded(noise(seconds, random), random))
    if kind in KINDS:
        make, smallest, largest = KINDS[kind]
        samples += log_uniform(smallest, largest, random) * recorded(make(seconds, random), random)
    return _unit(samples)


def recorded(samples: Floats, random: Generator) -> Floats:
    """The samples after a random recorder's filters. Most are as mild as edgesleep's own."""
    mild = (1 + (0.15 / _HZ) ** 4) ** -0.5 * (_HZ < 49.2)
    return to_samples(
        to_frames(samples) * (random_filter(random) if random.random() < 0.4 else mild)
    )


def _swell(
    seconds: int, random: Generator, share: float, shortest_s: float = 1.5
) -> Floats | float:
    """A gain in power for each second, for this share of the calls."""
    if random.random() > share:
        return 1.0
    change = wander(seconds, log_uniform(shortest_s, 60, random), random)
    return np.exp(random.uniform(0.2, 1.6) * change)


def _unit(samples: Floats) -> Floats:
    return samples / samples.std()
