from dataclasses import replace

import numpy as np
import pytest
import torch

from edgesleep.dsp.frontends.spectrogram import SpectrogramFrontEnd
from edgesleep_training.data.disk_array import ZeroArray
from edgesleep_training.data.tables import read_table
from edgesleep_training.fitting.inference import predict_night
from edgesleep_training.networks.joint import Joint
from edgesleep_training.networks.student import (
    SPECTROGRAMS,
    Encoder,
    LevelStatistics,
    RunningStatistics,
    stacked_spectrograms,
)

EEG, FIRST_TAPER, EOG = SPECTROGRAMS


@pytest.fixture
def encoder():
    torch.manual_seed(0)
    return Encoder().requires_grad_(False)


@pytest.fixture
def arrays():
    torch.manual_seed(1)
    present = torch.ones(1, 30, 2)
    present[:, :2] = present[:, 12] = present[:, 20:, 1] = 0
    by_epoch = torch.randn(1, 30, 1, 1)
    arrays = {
        n: torch.randn(1, 30, *SpectrogramFrontEnd.shapes[n]) + by_epoch for n in SPECTROGRAMS
    }
    return arrays | {"present": present}


def test_no_gain_changes_the_features_and_the_spectral_shape_does(encoder, arrays):
    louder = {EEG: arrays[EEG] + 4, FIRST_TAPER: arrays[FIRST_TAPER] + 4, EOG: arrays[EOG] - 3}
    assert encoder(arrays | louder)[0] == pytest.approx(encoder(arrays)[0], abs=2e-3)
    tilted = {name: arrays[name] + torch.linspace(-2, 2, 32) for name in (EEG, FIRST_TAPER)}
    assert encoder(arrays | tilted)[0] != pytest.approx(encoder(arrays)[0], abs=0.01)


def test_no_gain_or_fixed_filter_changes_the_features_of_a_released_encoder(arrays):
    encoder = Encoder(RunningStatistics).requires_grad_(False)
    filtered = {
        name: arrays[name] + 4 + 2 * torch.randn(arrays[name].shape[3]) for name in SPECTROGRAMS
    }
    assert encoder(arrays | filtered)[0] == pytest.approx(encoder(arrays)[0], abs=2e-3)


def test_a_step_of_gain_reaches_only_the_levels_of_a_few_bands(arrays):
    columns, statistics = stacked_spectrograms(arrays), LevelStatistics()
    stepped = columns + 3 * (torch.arange(30) >= 15)[:, None, None]
    before, after = (statistics(c, arrays["present"], None)[0] for c in (columns, stepped))
    assert after.normalise(stepped[:, 2:]) == pytest.approx(
        before.normalise(columns[:, 2:]), abs=1e-3
    )
    assert ((after.context - before.context).abs().amax(dim=1) > 1e-3).sum() == 36


def test_what_is_not_present_is_not_read(encoder, arrays):
    changed = {name: array.clone() for name, array in arrays.items()}
    changed[EEG][:, 12] = changed[FIRST_TAPER][:, 12] = changed[EOG][:, 20:] = 3
    assert encoder(changed)[0] == pytest.approx(encoder(arrays)[0], abs=1e-5)
    changed[EOG][:, 15] = 3
    assert encoder(changed)[0] != pytest.approx(encoder(arrays)[0], abs=0.01)


def test_one_step_at_a_time_gives_the_features_of_a_whole_night(encoder, arrays):
    state, steps = None, []
    for step in range(28):
        features, state = encoder({k: a[:, step : step + 3] for k, a in arrays.items()}, state)
        steps.append(features)
    assert torch.cat(steps, dim=1) == pytest.approx(encoder(arrays)[0], abs=1e-4)


def test_a_table_reaches_only_the_descriptor_network(data):
    table = read_table(data / "sleep-edf/cassette/SC4001.npz").excerpt(0, 40)
    zeros = {name: ZeroArray((40, *SpectrogramFrontEnd.shapes[name])) for name in SPECTROGRAMS}
    joint = Joint()
    alone, _ = predict_night([joint.without_student()], table)
    joined, _ = predict_night([joint], replace(table, arrays={**table.arrays, **zeros}))
    assert joined == pytest.approx(alone, abs=1e-5)

    noise = np.random.default_rng(0).normal(size=(40, 40, 32)).astype(np.float32)
    raw, _ = predict_night([joint], replace(table, arrays={**table.arrays, **zeros, EEG: noise}))
    assert raw != pytest.approx(alone, abs=1e-3)
