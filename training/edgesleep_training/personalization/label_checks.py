"""Does a scoring belong to its signal? A model can learn a wrong one well enough to "win".

Probabilities are a model's, (epochs, stages), and zero where the EEG is unusable.
"""

import numpy as np
from numpy.typing import NDArray

from edgesleep.analysis.agreement import Agreement
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, STAGES

_MAX_SHIFT_EPOCHS = 360
_MIN_Z = 5.0  # neighbouring epochs are not independent, so this is less strict than it looks
_ERROR_RATE = 0.02  # so that a few wild answers cannot decide a comparison


def find_label_error(probabilities: np.ndarray, labels: Labels) -> str | None:
    """What is wrong with a scoring, where the current model alone can tell."""
    agreement = Agreement.between(labels, probabilities.argmax(axis=1))
    stages_used = np.count_nonzero(agreement.confusion.sum(axis=1))
    if agreement.epochs >= 120 and stages_used > 2 and agreement.accuracy > 0.995:
        return "its scoring only repeats the model's own stages."  # no person agrees so well
    if len(swaps := _swapped_stages(agreement.confusion)) > 1:
        return f"its {', and its '.join(swaps)}. Check the scoring's --coding."
    if shift_s := _likely_shift_epochs(probabilities, labels) * EPOCH_S:
        return (
            f"its scoring fits far better when shifted about {abs(shift_s) / 60:g} min "
            f"{'later' if shift_s > 0 else 'earlier'}. Check the start times, or correct it with "
            "--scoring-offset."
        )
    return None


def beats_guessing(probabilities: np.ndarray, labels: Labels) -> bool:
    """Whether a model that never met these labels predicts them better than their counts do."""
    probabilities, labels = probabilities[labels >= 0], labels[labels >= 0]
    counts = np.bincount(labels, minlength=len(STAGES)) + 1
    guess = np.broadcast_to(counts / counts.sum(), probabilities.shape)
    return log_likelihoods(probabilities, labels).sum() > log_likelihoods(guess, labels).sum()


def log_likelihoods(probabilities: np.ndarray, labels: Labels) -> np.ndarray:
    """Of each label. None may be -1."""
    at_label = probabilities[np.arange(len(labels)), labels]
    return np.log(_ERROR_RATE / len(STAGES) + (1 - _ERROR_RATE) * at_label)


def _swapped_stages(confusion: NDArray[np.int64]) -> list[str]:
    """A scorer's stage and another of the model's that mostly come together, both ways."""
    totals = np.maximum(confusion.sum(axis=1, keepdims=True), confusion.sum(axis=0))
    paired = np.argwhere((confusion >= 20) & (confusion > totals / 2))
    return [
        f"{STAGES[ours]} looks like {STAGES[theirs]}" for ours, theirs in paired if ours != theirs
    ]


def _likely_shift_epochs(probabilities: np.ndarray, labels: Labels) -> int:
    """How much later the scoring should lie to fit clearly better, or 0."""
    usable, scored = probabilities.sum(axis=1) > 0, np.flatnonzero(labels >= 0)
    in_place = log_likelihoods(probabilities[scored], labels[scored])
    best_shift, best_gain = 0, 0.0
    for shift in range(-_MAX_SHIFT_EPOCHS, _MAX_SHIFT_EPOCHS + 1):
        moved = (scored + shift).clip(0, len(labels) - 1)
        kept = (moved == scored + shift) & usable[moved]
        if kept.sum() <= len(scored) / 2:
            continue
        answers, stages = probabilities[moved[kept]], labels[scored[kept]]
        gains = log_likelihoods(answers, stages) - in_place[kept]
        needed = max(best_gain, _MIN_Z * np.sqrt(np.square(gains).sum()))
        if gains.sum() > needed and beats_guessing(answers, stages):
            best_shift, best_gain = shift, gains.sum()
    return best_shift
