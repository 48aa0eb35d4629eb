"""Signals for tests: simulated EEG, recordings as arrays, and what the pipeline makes of them."""

from functools import cache

import numpy as np

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from edgesleep.sources.files.opening import open_recording
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline

shipped_model = cache(load_model)


def lively(noise, rate_hz):
    """The same noise with bands that swell and fade, so that the checks take it for EEG."""
    count = noise.shape[-1]
    if count < rate_hz:
        return noise
    bands = np.digitize(np.fft.rfftfreq(count, 1 / rate_hz), (4, 8, 13, 20))
    spectrum, times_s = np.fft.rfft(noise), np.arange(count) / rate_hz
    samples = np.zeros_like(noise)
    for band, period_s in enumerate((17, 11, 7, 13, 19)):
        gain = 1 + 0.6 * np.sin(2 * np.pi * times_s / period_s)
        samples += gain * np.fft.irfft(spectrum * (bands == band), count)
    return samples * noise.std() / samples.std()


def simulated_eeg(epochs, rate_hz=100, channels=1, seed=0):
    """(channels, samples) of lively noise with a falling spectrum, 20 µV strong."""
    count = round(epochs * 30 * rate_hz)
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal((channels, count)))
    samples = np.fft.irfft(spectrum / (1 + np.fft.rfftfreq(count, 1 / rate_hz)), count)
    return lively(20 * samples / samples.std(), rate_hz).astype(np.float32)


def real_eeg(path):
    """The first channel in µV, and its rate."""
    recording = open_recording(path)
    samples_uv = np.concatenate([chunk[0] for chunk in recording.read([0])])
    return samples_uv, recording.channels[0].rate_hz


def _rig(samples_uv, rate_hz):
    channels = [Channel(label, rate_hz) for label in ("EEG", "EOG")[: len(samples_uv)]]
    return channels, Montage(Derivation((0,)), Derivation((1,)) if len(channels) == 2 else None)


def epoch_signals(samples_uv, rate_hz=100):
    samples_uv = np.atleast_2d(samples_uv).astype(np.float32)
    return list(EpochCutter(*_rig(samples_uv, rate_hz)).push(samples_uv))


def assert_alike(found, expected):
    """Epochs that were staged in blocks of other sizes differ only by rounding."""

    def exact(epoch):
        return epoch.index, epoch.stage, epoch.live_stage, epoch.quality, epoch.unfamiliar

    assert list(map(exact, found)) == list(map(exact, expected))
    ours, theirs = ([epoch.probabilities for epoch in epochs] for epochs in (found, expected))
    np.testing.assert_allclose(ours, theirs, atol=1e-5, rtol=0)


def staged(samples_uv, rate_hz=100, cuts=()):
    """Final epochs from rows of EEG and optional EOG, pushed in chunks that end at `cuts`."""
    samples_uv = np.atleast_2d(samples_uv).astype(np.float32)
    pipeline = Pipeline(*_rig(samples_uv, rate_hz), shipped_model())
    steps = pipeline.run(np.split(samples_uv, sorted(cuts), axis=1))
    return [step.final for step in steps if step.final]
