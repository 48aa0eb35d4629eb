"""Stretches of awake wearers' signal, and that signal as a disturbance under simulated sleep."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.ndimage import median_filter

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ
from edgesleep.montage.derivations import Derivation
from edgesleep.signals import Floats
from edgesleep.sources.simulation.waves import log_uniform, to_frames, to_samples
from edgesleep.stages import EPOCH_S
from edgesleep_training.data.wearers import WornSignal
from edgesleep_training.distillation import artefacts
from edgesleep_training.distillation.equipment import random_filter
from edgesleep_training.distillation.sleepers import RandomSleeper
from edgesleep_training.distillation.synthesis import mirrored, warp

# On a headband of four electrodes: the outer two as the EEG, and the inner two as the EOG.
_HEADBAND = Derivation((0, 3)), Derivation((1,), (2,))
_NOISE_SHARE, _RECORDING_SHARE, _HEARTBEAT_SHARE = 0.2, 0.12, 0.14


def worn_stretch(wearers: Sequence[WornSignal], epochs: int, random: Generator) -> Floats:
    """(1 or 2, epochs, samples): a random wearer's EEG and perhaps EOG, at another speed."""
    weights = np.sqrt([wearer.electrodes_uv.shape[1] for wearer in wearers])
    wearer = wearers[random.choice(len(wearers), p=weights / weights.sum())]
    length = wearer.electrodes_uv.shape[1]
    # Each epoch starts a little early or late, so that a short recording never quite repeats.
    starts = (
        random.integers(length)
        + (np.arange(epochs) + random.uniform(0, 0.4, epochs)) * EPOCH_SAMPLES
    )
    at = mirrored(starts.astype(int)[:, None] + np.arange(EPOCH_SAMPLES), length)
    seed, channels_uv = random.integers(2**32), []
    for derivation in _random_montage(wearer, random):
        plus, minus = (wearer.electrodes_uv[list(side)] for side in derivation.sides)
        samples_uv = plus.mean(axis=0) - (minus.mean(axis=0) if len(minus) else 0)
        epochs_uv = warp(samples_uv[at], np.random.default_rng(seed))
        if random.random() < 0.5:
            epochs_uv = to_samples(to_frames(epochs_uv.ravel()) * random_filter(random))
        channels_uv.append(epochs_uv.reshape(epochs, -1))
    return np.array(channels_uv, np.float32)


def _random_montage(wearer: WornSignal, random: Generator) -> tuple[Derivation, ...]:
    order, draw = random.permutation(len(wearer.electrodes_uv)).tolist(), random.random()
    if draw < 0.3 and len(order) == 4:
        return _HEADBAND[: 1 + (random.random() < 0.7)]
    if draw < 0.6:
        return (wearer.eeg,)
    return (Derivation(tuple(order[:1]), tuple(order[1 : 1 + (draw > 0.85)])),)


def disturbed(eeg_uv: Floats, wearers: Sequence[WornSignal], random: Generator) -> Floats:
    """(epochs, samples) of EEG, perhaps under a device's noise and blinks, or a new heartbeat.

    Without these, a model that meets such devices only in wake would take them to mean wake.
    """
    epochs, sd_uv = len(eeg_uv), float(np.median(eeg_uv.std(axis=1)))
    added = []
    if wearers and random.random() < _NOISE_SHARE:
        floor = noise_floor(worn_stretch(wearers, 4, random)[0].ravel())
        noise = to_samples(RandomSleeper(random).noise(floor, epochs * EPOCH_S))
        added.append(noise / noise.std() * log_uniform(0.25, 1, random))
    if wearers and random.random() < _RECORDING_SHARE:
        worn = worn_stretch(wearers, epochs, random)[0]
        added.append(worn.ravel() / np.median(worn.std(axis=1)) * log_uniform(0.2, 0.8, random))
    if random.random() < _HEARTBEAT_SHARE:
        beats = artefacts.recorded(artefacts.heartbeat(epochs * EPOCH_S, random), random)
        added.append(beats * random.uniform(2, 7))
    eeg_uv = eeg_uv.copy()
    for samples in added:  # for the whole night, or as when the sleeper turns over
        start, stop = np.sort(random.integers(eeg_uv.size, size=2))
        span = slice(start * (random.random() < 0.5), stop if random.random() < 0.3 else None)
        eeg_uv.reshape(-1)[span] += sd_uv * samples[span]
    return eeg_uv


def noise_floor(samples_uv: Floats) -> Floats:
    """The density of a recording's steady background, without its blinks and its rhythms."""
    power = np.abs(to_frames(samples_uv[: len(samples_uv) // RATE_HZ * RATE_HZ])) ** 2
    # The lower quartile of an exponential distribution is this share of its mean.
    return median_filter(np.quantile(power, 0.25, axis=0), 11, mode="nearest") / np.log(4 / 3)
