"""Simulated faults, to lay over real EEG: what a loose electrode gives, movements, lost packets."""

import numpy as np
from scipy.signal import oaconvolve


def noise(random, count, rate_hz, exponent, sd_uv):
    """Gaussian noise whose power falls as 1 / f ** exponent."""
    frequencies_hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 0.1)
    spectrum = np.fft.rfft(random.normal(size=count)) / frequencies_hz ** (exponent / 2)
    samples = np.fft.irfft(spectrum, count)
    return samples / samples.std() * sd_uv


def sine(count, rate_hz, frequency_hz, peak_uv=1.0):
    return peak_uv * np.sin(2 * np.pi * frequency_hz * np.arange(count) / rate_hz + 1)


def heartbeat(random, count, rate_hz, peak_uv, per_minute=60, irregularity=0.05):
    """P, Q, R, S and T waves at a varying rate, whose size follows the breath."""
    waves = [(0.1, -0.17, 0.03), (-0.1, -0.03, 0.012), (1, 0, 0.012), (-0.2, 0.03, 0.012)]
    waves.append((0.25, 0.25, 0.05))
    intervals = 1 + irregularity * random.normal(size=int(count / rate_hz * per_minute / 40))
    beats_s = np.cumsum(intervals.clip(0.4) * 60 / per_minute)[:, None]
    at = (beats_s * rate_hz).astype(int) + np.arange(int(-0.3 * rate_hz), int(0.5 * rate_hz))
    since_s = at / rate_hz - beats_s
    shapes = sum(size * np.exp(-(((since_s - mid) / sd) ** 2) / 2) for size, mid, sd in waves)
    shapes *= peak_uv * (1 + 0.1 * np.sin(1.5 * beats_s))
    return np.bincount(at.clip(0).ravel(), shapes.ravel(), count)[:count]


def loose_electrodes(random, count, rate_hz):
    """Functions that make each kind of signal that is not EEG, by name."""

    def colour(exponent, sd_uv):
        return noise(random, count, rate_hz, exponent, sd_uv)

    def wave(frequency_hz, peak_uv=1.0):
        return sine(count, rate_hz, frequency_hz, peak_uv)

    def beats(*args):
        return heartbeat(random, count, rate_hz, *args)

    return {
        "hum, 2 mV": lambda: wave(50, 2000) + colour(1, 10),
        "hum and drift": lambda: wave(59.97, 5000) + colour(2, 300),
        "hum, 200 µV": lambda: wave(50.02, 200) + colour(0, 2),
        "drift": lambda: colour(2, 150),
        "amplifier's noise": lambda: colour(0, 0.5),
        "white noise": lambda: colour(0, 20),
        "pink noise": lambda: colour(1, 30),
        "swelling noise": lambda: colour(1, 10) * np.exp(wave(0.02, 0.7)),
        "swelling drift": lambda: colour(2, 100) * (1 + wave(0.008, 0.5)) + colour(0, 3),
        "breathing": lambda: wave(0.25, 200) + colour(1, 5),
        "a 10 Hz tone": lambda: wave(10, 20) + colour(1, 10),
        "ECG": lambda: beats(500) + colour(1, 5),
        "irregular ECG": lambda: beats(300, 95, 0.22) + colour(2, 30),
        "weak ECG": lambda: beats(60) + colour(1, 15),
    }


def pops(random, count, rate_hz, per_s, size_uv):
    """An electrode that pops: steps that decay in 0.3 s, over 2 µV of noise."""
    steps_uv = (random.random(count) < per_s / rate_hz) * random.normal(0, size_uv, count)
    decay = np.exp(-np.arange(3 * rate_hz) / (0.3 * rate_hz))
    return oaconvolve(steps_uv, decay)[:count] + random.normal(0, 2, count)


def restless_electrodes(random, count, rate_hz):
    """As `loose_electrodes`, for artefacts that change as restlessly as EEG does."""

    def envelope(spacing_s, depth):
        return np.exp(
            depth * np.interp(np.arange(count), *_knots(random, count, spacing_s * rate_hz))
        )

    return {
        "pops every 10 s": lambda: pops(random, count, rate_hz, 0.1, 100),
        "pops every second": lambda: pops(random, count, rate_hz, 1, 50),
        "muscle alone": lambda: np.diff(random.normal(0, 8, count + 1)) * envelope(2, 0.7),
        "slow swelling noise": lambda: noise(random, count, rate_hz, 2, 40) * envelope(4, 0.6),
    }


def unseen_kinds(random, count, rate_hz):
    """As `loose_electrodes`, for kinds of artefact that the classifier's training has none of."""
    times_s = np.arange(count) / rate_hz

    def floor():
        return noise(random, count, rate_hz, 1, 4)

    def flips(per_s):
        return np.cumsum(random.random(count) < per_s / rate_hz) % 2

    return {
        "a square test signal": lambda: 100 * np.sign(sine(count, rate_hz, 0.98)) + floor(),
        "a counter": lambda: np.arange(count) % 256.0,
        "a jumping offset": lambda: 60 * flips(0.5) + floor(),
        "a radio's pulses": lambda: 30 * flips(0.2) * (times_s * 8.33 % 1 < 0.15) + floor(),
        "a snore's vibration": lambda: sine(count, rate_hz, 27, 30) * (times_s % 4 < 1.2) + floor(),
        "a sweeping tone": lambda: 15 * np.sin(np.pi * 0.5 * (times_s % 60) ** 2) + floor(),
    }


def fitting(random, count, rate_hz, sd_uv):
    """Large drift that comes in bursts, with sudden steps, as when an electrode is handled."""
    bursts = np.exp(np.interp(np.arange(count), *_knots(random, count, 3 * rate_hz)) * 0.6)
    steps_uv = np.cumsum((random.random(count) < 0.1 / rate_hz) * random.normal(size=count))
    return noise(random, count, rate_hz, 2, sd_uv) * bursts + sd_uv * steps_uv


def with_movements(random, eeg_uv, rate_hz, epochs, sd_uv):
    """A movement of 10 s, somewhere in each of these epochs."""
    moved_uv, length = eeg_uv.copy(), int(10 * rate_hz)
    for epoch in epochs:
        start = int((30 * epoch + random.uniform(0, 20)) * rate_hz)
        movement_uv = np.hanning(length) * noise(random, length, rate_hz, 2, sd_uv)
        moved_uv[start : start + length] += movement_uv
    return moved_uv


def with_lost_packets(random, eeg_uv, share, packet_samples=12):
    lost = (random.random(len(eeg_uv) // packet_samples + 1) < share).repeat(packet_samples)
    return np.where(lost[: len(eeg_uv)], np.nan, eeg_uv)


def _knots(random, count, spacing):
    at = np.arange(0, count + spacing, spacing)
    return at, random.normal(size=len(at))
