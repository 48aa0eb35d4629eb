"""Faults go into a night's input, and leave its labels alone. The nights here are made up."""

import pickle

import numpy as np
import pytest
import safetensors.torch
import torch
from torch.nn.functional import one_hot

from edgesleep_training.distillation import variations
from edgesleep_training.distillation.dataset import (
    BURST_EPOCHS,
    EPOCHS,
    WORN_EPOCHS,
    with_lasting_wake,
)
from edgesleep_training.distillation.variations import Material

STAGES = np.repeat([2, 0, 3], [40, 10, EPOCHS - 50])
WORN_LEVEL = 7


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    """Each stage has a flat spectrum at its own level. The features hold each epoch's number."""

    def file(name, stages, columns, numbers):
        arrays = {
            "columns": columns.half(),
            "present": torch.ones(len(stages), 2),
            "teacher_probabilities": one_hot(torch.tensor(stages), 5).float(),
            "teacher_features": numbers.float().reshape(-1, 1, 1),
            "teacher_numbers": torch.zeros(len(stages), 1, dtype=torch.int64),
        }
        path = tmp_path_factory.mktemp(name) / name
        safetensors.torch.save_file({k: a[None].contiguous() for k, a in arrays.items()}, path)
        return [path]

    def flat(levels):
        return torch.tensor(levels).reshape(-1, 1, 1).expand(-1, 40, 76)

    torch.manual_seed(0)
    return Material(
        file("night", STAGES, flat(STAGES), torch.arange(EPOCHS)),
        file("worn", [0] * WORN_EPOCHS, flat([WORN_LEVEL] * WORN_EPOCHS), -torch.ones(WORN_EPOCHS)),
        file(
            "burst", [0] * BURST_EPOCHS, torch.randn(BURST_EPOCHS, 40, 76), torch.ones(BURST_EPOCHS)
        ),
    )


def varied(material, monkeypatch, count=20, **shares):
    for name in ("WORN", "GAIN", "BURST", "LASTING", "TILT"):
        monkeypatch.setattr(variations, f"_{name}_SHARE", shares.get(name.lower(), 0))
    for seed in range(count):
        night = material.variation(0, np.random.default_rng(seed))
        numbers = night["teacher_features"].ravel().long().numpy()
        yield night, numbers, night["columns"][..., :64].numpy() - STAGES[numbers, None, None]


def test_most_nights_start_awake_and_the_others_anywhere(material, monkeypatch):
    starts = [STAGES[numbers[0]] for _, numbers, _ in varied(material, monkeypatch, 200)]
    assert np.mean(np.equal(starts, 0)) == pytest.approx(0.6, abs=0.1) and set(starts) == {0, 2, 3}


def test_a_step_of_gain_changes_the_input_and_no_label(material, monkeypatch):
    steps = []
    for night, numbers, change in varied(material, monkeypatch, gain=1):
        assert night["teacher_probabilities"].argmax(dim=1).tolist() == STAGES[numbers].tolist()
        steps.append(change[-1, -1, 10] - change[0, 0, 10])
    assert min(steps) < 2 * np.log(0.3) and max(steps) > 2 * np.log(3)
    assert torch.equal(material.nights[0]["columns"][:, 0, 0].long(), torch.tensor(STAGES))


def test_exactly_the_epochs_of_a_burst_lose_their_labels(material, monkeypatch):
    for night, _, change in varied(material, monkeypatch, burst=1):
        replaced = change.any(axis=(1, 2))
        assert replaced.any()
        assert (night["teacher_probabilities"].sum(dim=1) == 0).tolist() == replaced.tolist()
        assert (night["teacher_numbers"][:, 0] < 0).tolist() == replaced.tolist()


def test_sleep_after_a_wearers_wake_has_the_colour_of_their_device(material, monkeypatch):
    nights = [n for n in varied(material, monkeypatch, worn=1) if n[1][0] < 0]
    assert nights
    for night, numbers, change in nights:
        assert (night["teacher_probabilities"][numbers < 0, 0] == 1).all()
        assert change[numbers >= 0] == pytest.approx(WORN_LEVEL, abs=0.01)


def test_a_worker_is_sent_no_night(material):
    assert material.nights and len(pickle.dumps(material)) < 2000


def test_only_lasting_wake_moves_the_teachers_labels():
    stages = np.repeat([0, 2, 0], [20, 5, 19])
    found = with_lasting_wake(np.tile(np.float32([0, 0, 1, 0, 0]), (44, 1)), stages)
    assert found[:, 0].tolist() == [0.5] * 20 + [0] * 24 and (found.sum(axis=1) == 1).all()


def test_a_lasting_artefact_adds_power_to_every_epoch_and_keeps_the_labels(material, monkeypatch):
    for night, numbers, change in varied(material, monkeypatch, lasting=1):
        assert night["teacher_probabilities"].argmax(dim=1).tolist() == STAGES[numbers].tolist()
        assert change.min() >= 0 and 0.005 < np.median(change.mean(axis=(1, 2))) < 0.7
