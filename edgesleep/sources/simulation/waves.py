"""Building blocks of simulated signal, at the runtime's 100 Hz.

Most of the work is done on a short-time Fourier transform with one frame per second, where a
filter or a slow change of amplitude is a product.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from edgesleep.signals import Floats

Frames = NDArray[np.complex64]  # (seconds, frequencies); the squared magnitude is in µV²/Hz

RATE_HZ = 100
FREQUENCIES_HZ = np.fft.rfftfreq(2 * RATE_HZ, 1 / RATE_HZ)

_WINDOW = np.sin(np.pi * (np.arange(2 * RATE_HZ) + 0.5) / (2 * RATE_HZ)).astype(np.float32)
_TO_DENSITY = np.float32(2 / np.sqrt(RATE_HZ))


def to_frames(samples_uv: Floats) -> Frames:
    """The signal is taken to be circular, so there are as many frames as seconds."""
    seconds = np.roll(samples_uv.astype(np.float32), RATE_HZ // 2).reshape(-1, RATE_HZ)
    windows = np.hstack([seconds, np.roll(seconds, -1, axis=0)]) * (_WINDOW * _TO_DENSITY)
    return np.fft.rfft(windows, norm="ortho").astype(np.complex64, copy=False)


def to_samples(frames: Frames) -> Floats:
    windows = np.fft.irfft(frames, norm="ortho") * (_WINDOW / _TO_DENSITY)
    seconds = windows[:, :RATE_HZ] + np.roll(windows[:, RATE_HZ:], 1, axis=0)
    return np.roll(seconds.ravel(), -RATE_HZ // 2).astype(np.float32, copy=False)


def wander(length: int, step: float, random: Generator, columns: int = 1) -> Floats:
    """(length, columns) of smooth noise with an SD of 1, which takes `step` rows to change."""
    at = np.arange(length) / step + random.random()
    knots = random.standard_normal((int(at[-1]) + 2, columns), dtype=np.float32)
    whole, angle = at.astype(int), (at % 1 * np.pi / 2).astype(np.float32)[:, None]
    return knots[whole] * np.cos(angle) + knots[whole + 1] * np.sin(angle)


def moving_mean(rows: np.ndarray, length: int) -> np.ndarray:
    padding = [(length // 2 + 1, (length - 1) // 2)] + [(0, 0)] * (rows.ndim - 1)
    sums = np.pad(rows, padding, mode="edge").cumsum(axis=0, dtype=np.float64)
    return ((sums[length:] - sums[:-length]) / length).astype(np.float32)


def between(knots_hz: Sequence[float]) -> Floats:
    """(knots, frequencies): interpolates from the knots, on a logarithmic frequency axis."""
    at, knots = np.log(FREQUENCIES_HZ + 0.3), np.log(np.add(knots_hz, 0.3))
    return np.array([np.interp(at, knots, row) for row in np.eye(len(knots))], dtype=np.float32)


def peak(centre_hz: ArrayLike, width_hz: float) -> Floats:
    """A Gaussian along the frequencies, with a height of 1."""
    return bell(np.subtract(FREQUENCIES_HZ, centre_hz, dtype=np.float32) / np.float32(width_hz))


def bell(x: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.minimum(x * x, 50))  # smaller numbers are slow to work with


def log_uniform(low: float, high: float, random: Generator) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def event_times_s(per_minute: np.ndarray, random: Generator) -> NDArray[np.float64]:
    """When events happen, given their rate in each second. No second holds two."""
    seconds = np.flatnonzero(random.random(len(per_minute)) < per_minute / 60)
    return seconds + random.random(len(seconds))


def place(waves: np.ndarray, at_s: np.ndarray, seconds: int) -> Floats:
    """A signal that holds each of (events, samples), centred on its time."""
    starts = (at_s * RATE_HZ).astype(int) - waves.shape[1] // 2
    where = (starts[:, None] + np.arange(waves.shape[1])) % (seconds * RATE_HZ)
    return np.bincount(where.ravel(), waves.ravel(), seconds * RATE_HZ).astype(np.float32)
