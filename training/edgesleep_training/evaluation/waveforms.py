"""Change a night's signal, then hand it to a model's own front end as the runtime would."""

from dataclasses import replace

import numpy as np

from edgesleep.dsp.frontends import EpochArrays
from edgesleep.dsp.multitaper import RollingMultitaper
from edgesleep.quality.checks import Quality
from edgesleep.quality.epochs import EpochSignal
from edgesleep.quality.ledger import Verdict
from edgesleep.quality.traces import Trace
from edgesleep.staging.features import FeatureExtractor
from edgesleep.staging.model import Model
from edgesleep_training.data.night import ScoredNight

# The front end whose arrays are the conditioned signal itself, in µV, and their names.
WAVEFORM = "waveform"
ROLES = ("eeg", "eog")


class RowMaker:
    """The part of the pipeline between the conditioned signal and the network."""

    def __init__(self, model: Model) -> None:
        self._multitaper = RollingMultitaper()
        self._features = FeatureExtractor(model.new_front_end())

    def __call__(self, waveform: EpochArrays, verdict: Verdict) -> EpochArrays:
        qualities = (verdict.eeg, Quality.OK if verdict.eog_usable else Quality.MISSING)
        eeg, eog = (
            Trace(waveform[role] if quality.usable else np.zeros_like(waveform[role]), quality)
            for role, quality in zip(ROLES, qualities, strict=True)
        )
        spectrogram = self._multitaper.push(eeg.samples_uv)
        return self._features([EpochSignal(verdict, eeg, eog, spectrogram, electrodes={})])[0].row


def with_noise(night: ScoredNight, model: Model, scale: float) -> ScoredNight:
    """The model's arrays, after white noise of `scale` times each channel's SD over the night."""
    clean_uv = np.stack([night.arrays[role][:] for role in ROLES], axis=1)
    usable_epochs = night.present.sum(axis=0).clip(min=1)
    sd_uv = np.sqrt((clean_uv.var(axis=2) * night.present).sum(axis=0) / usable_epochs)
    noise = np.random.default_rng(0).standard_normal(clean_uv.shape, dtype=np.float32)
    make_row = RowMaker(model)
    rows = [
        make_row(dict(zip(ROLES, noisy_uv, strict=True)), night.verdict(index))
        for index, noisy_uv in enumerate(clean_uv + scale * sd_uv[:, None] * noise)
    ]
    return replace(night, arrays={name: np.array([row[name] for row in rows]) for name in rows[0]})
