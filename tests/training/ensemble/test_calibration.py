import numpy as np
import pytest
from scipy.special import softmax

from edgesleep_training.ensemble.calibration import fit_scale_and_offsets, fit_temperature


@pytest.mark.parametrize("temperature", [0.7, 1, 2])
def test_the_temperature_undoes_a_known_distortion_and_skips_unscored_epochs(temperature):
    random = np.random.default_rng(0)
    truth = random.dirichlet([0.5] * 5, size=8000)
    labels = random.multinomial(1, truth).argmax(axis=1)
    labels[::4] = -1
    stated = softmax(temperature * np.log(truth), axis=1)
    assert fit_temperature(stated, labels) == pytest.approx(temperature, rel=0.05)


@pytest.mark.parametrize(("stated_odds", "true_odds", "temperature"), [(9, 3, 2), (4, 8, 2 / 3)])
def test_the_temperature_is_the_ratio_of_stated_to_true_log_odds(
    stated_odds, true_odds, temperature
):
    labels = np.array([0] * true_odds + [1])
    stated = np.tile([stated_odds, 1, 0, 0, 0], (len(labels), 1)) / (stated_odds + 1)
    # The temperatures that are tried lie 2% apart.
    assert fit_temperature(stated, labels) == pytest.approx(temperature, rel=0.02)


def test_a_scale_and_offsets_undo_a_known_distortion():
    random = np.random.default_rng(0)
    truth, offsets = random.dirichlet([0.5] * 5, size=20_000), np.array([0.3, 0.8, -0.5, 0, -0.6])
    labels = random.multinomial(1, truth).argmax(axis=1)
    scale, found = fit_scale_and_offsets(softmax((np.log(truth) - offsets) / 0.8, axis=1), labels)
    assert scale == pytest.approx(0.8, abs=0.03) and found == pytest.approx(offsets, abs=0.07)
