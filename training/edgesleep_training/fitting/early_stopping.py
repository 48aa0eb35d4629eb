"""Early stopping on validation subjects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgesleep.analysis.agreement import Agreement
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.fitting.checkpoints import TrainingState
from edgesleep_training.fitting.inference import predict_night
from edgesleep_training.fitting.schedule import Stopping
from edgesleep_training.networks.base import Network

LR_REDUCTION = 0.3  # the factor of each one


@dataclass(frozen=True)
class EarlyStopping:
    """Keeps the best weights, and lowers the learning rate on a plateau before it gives up."""

    validation: Sequence[ScoredNight]
    settings: Stopping
    balanced: bool  # whether each stage counts alike in the validation loss

    def update(self, state: TrainingState) -> bool:
        """Call after each pass. Returns whether training should go on."""
        progress, score = state.progress, self.score(state.network)
        if score > progress.best_score:
            progress.best_score, progress.stale_passes = score, 0
            weights = state.network.state_dict()
            state.best_weights = {name: t.to("cpu", copy=True) for name, t in weights.items()}
            return True
        progress.stale_passes += 1
        if progress.stale_passes >= self.settings.patience_passes * 2**progress.lr_reductions:
            progress.lr_reductions, progress.stale_passes = progress.lr_reductions + 1, 0
        return progress.lr_reductions <= self.settings.lr_reductions

    def score(self, network: Network) -> float:
        """On the validation nights; higher is better."""
        labels = np.concatenate([night.usable_labels for night in self.validation])
        finals = [predict_night([network], night).final[:, 0] for night in self.validation]
        probabilities, labels = np.concatenate(finals)[labels >= 0], labels[labels >= 0]
        if self.settings.measure == "macro-f1":
            return Agreement.between(labels, probabilities.argmax(axis=1)).macro_f1
        at_truth = probabilities[np.arange(len(labels)), labels].clip(min=1e-9)
        weights = 1 / np.bincount(labels)[labels] if self.balanced else None
        return float(np.average(np.log(at_truth), weights=weights))
