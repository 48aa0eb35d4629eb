"""The classifier's examples: real and simulated EEG, and simulated artefact.

Each kind of artefact also appears over EEG, and then counts as EEG, since that can still be staged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edgesleep.dsp.conditioning import EPOCH_SAMPLES
from edgesleep.quality.checks import Quality
from edgesleep.quality.classifier import CLASSES
from edgesleep.quality.classifier_inputs import classifier_inputs
from edgesleep.quality.repair import without_movements
from edgesleep.signals import Floats
from edgesleep.sources.simulation.waves import FREQUENCIES_HZ, log_uniform, to_frames, to_samples
from edgesleep.stages import EPOCH_S
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.data.wearers import WornSignal
from edgesleep_training.distillation import artefacts
from edgesleep_training.distillation.dataset import Arrays
from edgesleep_training.distillation.synthesis import Synthesizer, mirrored, warp
from edgesleep_training.distillation.worn import disturbed, worn_stretch

EPOCHS = 8  # in one example, all from one signal

_SHARES = {"simulated": 0.24, "recorded": 0.22, "worn": 0.1, "noise": 0.26}
_SHARES |= dict.fromkeys(artefacts.KINDS, 0.06)
# The range of each artefact's size over EEG, against the EEG's SD.
_OVER_EEG = (
    (artefacts.noise, 0.1, 0.6),
    (artefacts.pops, 2, 15),
    (artefacts.muscle, 0.1, 1),
    (artefacts.heartbeat, 2, 8),
)


@dataclass(frozen=True)
class Examples:
    """Makes one random example at each call."""

    synthesizer: Synthesizer
    recordings: Sequence[ScoredNight]
    wearers: Sequence[WornSignal]

    def __call__(self, random: Generator) -> Arrays:
        kind = str(random.choice(list(_SHARES), p=list(_SHARES.values())))
        label = CLASSES.index(Quality(kind)) if kind in CLASSES else 0
        if label:
            samples = artefacts.artefact(kind, EPOCHS * EPOCH_S, random)
        else:
            samples = self._over_artefact(self._eeg_uv(kind, random), random)
        if random.random() < 0.04:  # an EOG may have a low sampling rate
            samples = to_samples(
                to_frames(samples) * (random.choice([16, 25, 32]) > FREQUENCIES_HZ)
            )
        epochs = samples.astype(np.float32).reshape(EPOCHS, EPOCH_SAMPLES)
        if random.random() < 0.8:  # as the runtime does for all but an EOG
            epochs, _ = without_movements(epochs)
        inputs = {name: a.astype(np.float16) for name, a in classifier_inputs(epochs).items()}
        return inputs | {"labels": np.full(EPOCHS, label)}

    def _eeg_uv(self, kind: str, random: Generator) -> Floats:
        """(epochs, samples) of an EEG or an EOG."""
        if kind == "worn" and self.wearers:
            return worn_stretch(self.wearers, EPOCHS, random)[-1 if random.random() < 0.3 else 0]
        if kind == "recorded" and self.recordings:
            weights = np.sqrt([night.present[:, 0].sum() for night in self.recordings])
            night = self.recordings[random.choice(len(weights), p=weights / weights.sum())]
            role = int(night.present[:, 1].any() and random.random() < 0.4)
            usable = np.flatnonzero(night.present[:, role])
            rows = usable[mirrored(random.integers(len(usable)) + np.arange(EPOCHS), len(usable))]
            epochs_uv = warp(night.arrays[("eeg", "eog")[role]][rows], random)
            return artefacts.recorded(epochs_uv.ravel(), random).reshape(EPOCHS, -1)
        simulated = self.synthesizer.night(EPOCHS, random)
        use_eog = simulated.eog_uv is not None and random.random() < 0.4
        return simulated.eog_uv if use_eog and simulated.eog_uv is not None else simulated.eeg_uv

    def _over_artefact(self, eeg_uv: Floats, random: Generator) -> Floats:
        draw = random.random()
        if draw < 0.3:
            make, smallest, largest = _OVER_EEG[random.integers(len(_OVER_EEG))]
            added = artefacts.recorded(make(EPOCHS * EPOCH_S, random), random)
            size_uv = np.median(eeg_uv.std(axis=1)) * log_uniform(smallest, largest, random)
            return eeg_uv.ravel() + size_uv * added
        return (disturbed(eeg_uv, self.wearers, random) if draw < 0.6 else eeg_uv).ravel()
