"""Calibration by temperature scaling, on out-of-bag subjects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from edgesleep.staging.epoch import calibrate
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.bag import Bag

_TEMPERATURES = np.geomspace(0.5, 3, 91)
_OFFSET_PENALTY = 1e-3  # so that a stage which the labels lack is not ruled out


def calibrate_bag(bag: Bag, nights: Sequence[ScoredNight], seen: Sequence[set[str]]) -> Bag:
    """Fit the temperatures on each night with the members that never saw its subject.

    `seen` holds the training subjects of each member. If all saw everyone, nothing changes.
    """
    votes = []
    for night in nights:
        out_of_bag = [
            m for m, known in zip(bag.members, seen, strict=True) if night.subject not in known
        ]
        if out_of_bag:
            votes.append(Bag(bag.card, out_of_bag).votes(night))
    if not votes:
        return bag
    labels = np.concatenate([each.labels for each in votes])
    final = np.concatenate([each.final.mean(axis=1) for each in votes])
    live = np.concatenate([each.live.mean(axis=1) for each in votes])
    accuracy = float((final.argmax(axis=1) == labels)[labels >= 0].mean())
    card = replace(
        bag.card,
        final_temperature=fit_temperature(final, labels),
        live_temperature=fit_temperature(live, labels),
        measured={"out_of_bag_accuracy": round(accuracy, 4)},
    )
    return Bag(card, bag.members)


def fit_temperature(mean_probabilities: np.ndarray, labels: NDArray[np.int64]) -> float:
    """The temperature with the best log-likelihood on epochs that the bag did not learn from."""
    scored = np.flatnonzero(labels >= 0)
    probabilities = np.clip(mean_probabilities[scored], 1e-9, 1).astype(np.float64)
    at_truth = (np.arange(len(scored)), labels[scored])
    likelihoods = [np.log(calibrate(probabilities, t)[at_truth]).sum() for t in _TEMPERATURES]
    return round(float(_TEMPERATURES[np.argmax(likelihoods)]), 3)


def fit_scale_and_offsets(
    mean_probabilities: np.ndarray, labels: NDArray[np.int64]
) -> tuple[float, np.ndarray]:
    """The factor on the log probabilities, and each stage's offset, that fit these labels best."""
    logits = np.log(np.clip(mean_probabilities, 1e-9, 1), dtype=np.float64)

    def loss(values: np.ndarray) -> float:
        said = log_softmax(values[0] * logits + values[1:], axis=1)[np.arange(len(labels)), labels]
        return _OFFSET_PENALTY * values[1:] @ values[1:] - said.mean()

    bounds = [(1 / _TEMPERATURES[-1], 1 / _TEMPERATURES[0])] + [(None, None)] * logits.shape[1]
    scale, *offsets = minimize(loss, np.eye(len(bounds))[0], bounds=bounds).x
    return float(scale), np.array(offsets)
