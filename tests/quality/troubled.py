"""Simulated sleep with simulated faults, so that a clone without real data can test quality."""

from functools import cache
from itertools import islice

import numpy as np

from benchmarks import artefacts
from edgesleep.montage.choice import choose_montage
from edgesleep.quality.epochs import EpochCutter
from edgesleep.quality.ledger import Ledger
from edgesleep.signals import Channel
from edgesleep.sources.simulator import RATE_HZ, simulated_night

EPOCH = round(30 * RATE_HZ)


@cache
def sleep_uv(epochs):
    """(2, samples) of EEG and EOG, from wake into deep sleep."""
    chunks = islice(simulated_night().read([0, 1]), 20, 20 + epochs)
    return np.hstack([np.stack([chunk[0], chunk[1]]) for chunk in chunks])


def eeg_uv(epochs, *faults, seed=0):
    """Each fault is a first epoch, a stop, and a gain or the name of a loose electrode's signal."""
    samples_uv, random = sleep_uv(epochs)[0].copy(), np.random.default_rng(seed)
    for first, stop, what in faults:
        part_uv = samples_uv[round(first * EPOCH) : round(stop * EPOCH)]
        if isinstance(what, str):
            part_uv[:] = artefacts.loose_electrodes(random, len(part_uv), RATE_HZ)[what]()
        else:
            part_uv *= what
    return samples_uv


def judged(eeg=None, **rows):
    """The epochs of these channels, and their ledger. Without `eeg`, a spare may take over."""
    channels = [Channel(label.replace("_", "-"), RATE_HZ) for label in rows]
    montage = choose_montage(channels, eeg, None, source="simulated")
    signals = list(EpochCutter(channels, montage).push(np.float32([*rows.values()])))
    return signals, Ledger(signal.verdict for signal in signals)
