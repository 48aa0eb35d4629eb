"""What electrodes, an amplifier and a restless sleeper add to a simulated signal."""

import numpy as np
from numpy.random import Generator

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.signals import Floats
from edgesleep.sources.simulation.physiology import Stages, muscle_power
from edgesleep.sources.simulation.waves import (
    FREQUENCIES_HZ,
    Frames,
    between,
    event_times_s,
    log_uniform,
    peak,
    to_frames,
    to_samples,
    wander,
)
from edgesleep_training.distillation.sleepers import RandomSleeper

_FILTER_KNOTS = between((0.3, 1.5, 4, 9, 18, 30, 50))
_HZ = np.maximum(FREQUENCIES_HZ, 0.2).astype(np.float32)


def record(frames: Frames, stages: Stages, random: Generator, *, ear: bool) -> Floats:
    """The samples that a random recorder gives. In the ear, less EEG meets more of the rest."""
    seconds, sleeper = len(stages), RandomSleeper(random)
    if ear:
        frames = frames * np.sqrt(_HZ / (_HZ + random.uniform(0.3, 3)))  # weak slow waves
    # Everything that is added is sized against the signal's own power at 8 to 14 Hz.
    level = float(np.median(np.abs(frames[::7, 16:28]) ** 2))
    added = np.zeros(frames.shape, np.float32)
    if ear or random.random() < 0.35:
        slope = random.choice([0, 0, random.uniform(0, 1.5)])
        size = log_uniform(0.1, 3, random) if ear else log_uniform(0.03, 4, random)
        contact = np.exp(random.uniform(0, 0.4) * wander(seconds, 900, random))
        added += level * size * contact * (_HZ / 10) ** -slope
    if random.random() < (0.7 if ear else 0.2):
        added += level * muscle_power(stages, sleeper)
    if random.random() < 0.3:  # sweat, and electrodes that move with the breath
        spells = np.exp(wander(seconds, 400, random) + 0.7 * wander(seconds, 15, random))
        added += level * log_uniform(5, 300, random) * spells / (1 + (_HZ / 0.45) ** 4)
    if random.random() < 0.7:
        added += level * _movements(stages, random)
    frames = frames + sleeper.noise(added, seconds)
    if random.random() < (0.4 if ear else 0.08):  # interference
        for _ in range(random.integers(1, 4)):
            swell = np.exp(random.uniform(0, 0.3) * wander(seconds, 300, random))
            frames += _line(level * log_uniform(1, 30, random), seconds, random) * swell
    if random.random() < (0.5 if ear else 0.12):
        frames += to_frames(_heartbeat(stages, random) * np.sqrt(level))
    if random.random() < 0.25:  # contact changes with posture
        frames *= np.exp(random.uniform(0, 0.15) * wander(seconds, 1200, random))
    return to_samples(frames * random_filter(random))


def random_filter(random: Generator) -> Floats:
    """The gain at each frequency of a random recorder."""
    ripple = np.exp(0.25 * random.standard_normal(len(_FILTER_KNOTS)) @ _FILTER_KNOTS)
    tilt = (_HZ / 10) ** (random.normal(0, 0.3) * (random.random() < 0.5))
    corner_hz = log_uniform(0.15, 0.5, random) if random.random() < 0.85 else random.uniform(0.5, 2)
    high_pass = (1 + (corner_hz / _HZ) ** 4) ** -0.5
    low_pass = (1 + (_HZ / log_uniform(25, 90, random)) ** 8) ** -0.5
    return (ripple * tilt * high_pass * low_pass).astype(np.float32)


def _movements(stages: Stages, random: Generator) -> Floats:
    """(seconds, frequencies): a few seconds of large, broad noise, mostly in wake."""
    per_minute = log_uniform(0.2, 2, random) * np.take((0.5, 0.12, 0.02, 0.005, 0.025), stages)
    power = np.zeros((len(stages), len(_HZ)), np.float32)
    for at_s in event_times_s(per_minute, random).astype(int):
        span = power[at_s : at_s + round(log_uniform(1, 12, random))]
        spectrum = (_HZ / 10) ** -random.uniform(1, 3) + log_uniform(0.05, 5, random)
        swell = np.hanning(len(span) + 2)[1:-1, None]
        span += log_uniform(1, 150, random) * swell * spectrum
    return power


def _line(power: float, seconds: int, random: Generator) -> Frames:
    centre_hz = random.uniform(6, 32)
    phases = np.exp(2j * np.pi * centre_hz * np.arange(seconds))[:, None]
    signs = (-1.0) ** np.arange(len(_HZ))  # the tone is centred in its window
    return (np.sqrt(power) * phases * peak(centre_hz, 0.35) * signs).astype(np.complex64)


def _heartbeat(stages: Stages, random: Generator) -> Floats:
    """QRS complexes and T waves, at a rate that is higher in wake."""
    rate_hz = random.uniform(0.8, 1.3) * (1 + 0.12 * (stages == 0))
    rate_hz = rate_hz * np.exp(0.05 * wander(len(stages), 4, random)[:, 0])
    cycles = np.repeat(rate_hz, RATE_HZ).cumsum() / RATE_HZ
    at = np.linspace(0, 1, 200, endpoint=False)
    qrs = (at - 0.3) / random.uniform(0.012, 0.022)
    beat = (1 - random.uniform(0.2, 1) * qrs**2) * np.exp(-(qrs**2) / 2)
    beat += random.uniform(-0.1, 0.3) * np.exp(-(((at - 0.58) / 0.05) ** 2) / 2)
    beat = (beat - beat.mean()) * log_uniform(4, 40, random)
    return beat[(cycles % 1 * len(at)).astype(int)].astype(np.float32)
