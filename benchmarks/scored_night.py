"""A scored recording to lay faults over, and the options that choose the networks to test."""

from dataclasses import dataclass
from pathlib import Path

import artefacts
import numpy as np

from edgesleep.montage.choice import choose_montage
from edgesleep.quality import classifier
from edgesleep.signals import Channel
from edgesleep.sources.files.opening import open_recording
from edgesleep.staging.pipeline import Pipeline


@dataclass
class Night:
    """A scored recording, and how the model stages it untouched."""

    eeg_uv: np.ndarray
    rate_hz: float
    truth: np.ndarray
    model: object

    def __post_init__(self):
        self.eeg_uv = self.eeg_uv[: self.at(len(self.truth))]
        self.right = self.stages(self.eeg_uv) == self.truth

    def at(self, epoch):
        return int(epoch * 30 * self.rate_hz)

    def excerpt(self, start, stop):
        span = slice(self.at(start), self.at(stop))
        return Night(self.eeg_uv[span], self.rate_hz, self.truth[start:stop], self.model)

    def epochs(self, *rows, labels=("C4-M1",), eeg=None, live=False):
        channels = [Channel(label, self.rate_hz) for label in labels]
        montage = choose_montage(channels, eeg, "none", source="the benchmark")
        steps = Pipeline(channels, montage, self.model).run([np.array(rows, dtype=np.float32)])
        return [epoch for step in steps if (epoch := step.live if live else step.final)]

    def stages(self, *rows, **options):
        return np.array([epoch.stage for epoch in self.epochs(*rows, **options)])

    def points_lost(self, stages, among=slice(None)):
        return 100 * (self.right[among].mean() - (stages == self.truth)[among].mean())

    def failing(self, eeg_uv, make_artefact, start, stop):
        """The EEG with artefact in its place, between two epochs that need not be whole."""
        broken_uv, span = eeg_uv.copy(), slice(self.at(start), self.at(stop))
        broken_uv[span] = make_artefact()[span]
        return broken_uv

    def neighbour(self, random, gain):
        """A simulated second electrode: the same EEG, smoothed, and with noise of its own."""
        own_uv = artefacts.noise(random, len(self.eeg_uv), self.rate_hz, 1, 0.1 * self.eeg_uv.std())
        return gain * (np.convolve(self.eeg_uv, (0.1, 0.8, 0.1), "same") + own_uv)


def channels_of(path):
    recording = open_recording(path)
    for index, channel in enumerate(recording.channels):
        yield np.concatenate([chunk[index] for chunk in recording.read([index])]), channel.rate_hz


def use_classifier(path: Path | None):
    """Let this process judge with another artefact classifier than the shipped one."""
    if path:
        classifier.SHIPPED_CLASSIFIER = path
        classifier.shipped_classifier.cache_clear()
