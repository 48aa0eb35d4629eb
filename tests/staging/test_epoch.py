import numpy as np
import pytest

from edgesleep.staging.epoch import calibrate


@pytest.mark.parametrize(
    ("temperature", "expected"),
    [
        (2, [4 / 7, 2 / 7, 1 / 7, 0, 0]),  # square roots
        (1, [16 / 21, 4 / 21, 1 / 21, 0, 0]),
        (0.5, [256 / 273, 16 / 273, 1 / 273, 0, 0]),  # squares
    ],
)
def test_a_high_temperature_lowers_the_confidence_and_a_low_one_raises_it(temperature, expected):
    assert calibrate(np.array([16, 4, 1, 0, 0]) / 21, temperature) == pytest.approx(expected)


def test_each_epoch_is_calibrated_on_its_own():
    epochs = np.array([[0.9, 0.1, 0, 0, 0], [0.2, 0.2, 0.2, 0.2, 0.2]])
    expected = np.array([[0.75, 0.25, 0, 0, 0], [0.2, 0.2, 0.2, 0.2, 0.2]])
    assert calibrate(epochs, 2) == pytest.approx(expected)
