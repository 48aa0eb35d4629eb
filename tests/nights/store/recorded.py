"""Simulated signal, and nights recorded from it."""

import itertools
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.store import open_live_night
from edgesleep.running.live import catch_up
from edgesleep.running.night import RunningNight
from edgesleep.signals import Channel
from edgesleep.sources.simulator import RATE_HZ, simulated_night
from edgesleep.staging.listener import Listener
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep.status import StatusBus

CHANNELS = (Channel("EEG", RATE_HZ), Channel("EOG", RATE_HZ))
MONTAGE = Montage(Derivation((0,)), Derivation((1,)))
LIGHTS_OUT_S = 1_750_000_000.0

model = cache(load_model)


@cache
def _simulated():
    chunks = itertools.islice(simulated_night().read([0, 1]), 20, 100)  # wake to deep sleep
    return np.hstack([np.stack([chunk[0], chunk[1]]) for chunk in chunks])


def signal(duration_s, rate_hz=RATE_HZ):
    """(2, samples) of simulated EEG and EOG."""
    positions = np.arange(round(duration_s * rate_hz)) * RATE_HZ / rate_hz
    rows = [np.interp(positions, np.arange(len(row)), row) for row in _simulated()]
    return np.array(rows, np.float32)


def pipeline(channels=CHANNELS, montage=MONTAGE):
    return Pipeline(channels, montage, model())


class Heard(Listener):
    def __init__(self):
        self.finals, self.statuses = [], []

    def on_step(self, step):
        self.finals += filter(None, [step.final])

    def on_status(self, status):
        self.statuses.append(status)


class Monitor:
    """A live night whose first sample comes `after_s` after lights out."""

    def __init__(self, folder, *, after_s=0, channels=CHANNELS, montage=MONTAGE, **facts):
        self.heard, statuses = Heard(), StatusBus()
        staging = pipeline(channels, montage)
        self.writer = open_live_night(
            folder,
            staging,
            **{"source": "simulated", **facts},
            report=statuses.report,
            first_sample_unix_s=LIGHTS_OUT_S + after_s,
        )
        catch_up(self.writer, staging)
        self.night = RunningNight(staging, [self.writer, self.heard], statuses)
        self.close = self.night.close

    def push(self, samples_uv, size=777):
        for at in range(0, samples_uv.shape[1], size):
            self.night.push(samples_uv[:, at : at + size])


def record(folder, samples_uv, **options):
    with closing(Monitor(folder, **options)) as monitor:
        monitor.push(samples_uv)
    return monitor


def replayed(night):
    chunks = night.recording().read(night.info.montage.electrodes)
    steps = pipeline(night.info.channels, night.info.montage).run(chunks)
    return [step.final for step in steps if step.final]


def stored_signal(night, index=0):
    return np.concatenate([chunk[index] for chunk in night.recording().read([index])])


def sql(folder, script):
    with closing(sqlite3.connect(folder / "night.sqlite")) as database:
        database.executescript(script)
