import math

import numpy as np
import pytest

from benchmarks import artefacts
from tests.eeg import epoch_signals


def measures_of(samples_uv, rate_hz=100):
    return [signal.eeg.measures for signal in epoch_signals(samples_uv, rate_hz)]


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_noise_of_any_colour_measures_1(exponent):
    epochs = measures_of(artefacts.noise(np.random.default_rng(0), 150 * 3000, 100, exponent, 30))
    squares = {
        name: [
            math.dist(getattr(one, name), getattr(other, name)) ** 2
            for one, other in zip(epochs[::2], epochs[1::2], strict=True)
        ]
        for name in ("spectrum", "shape", "detail")
    }
    figures = [
        *squares.values(),
        *([getattr(epoch, name) for epoch in epochs] for name in ("variation", "level_variance")),
        [math.hypot(*epoch.peaks) ** 2 for epoch in epochs],
    ]
    assert [np.mean(values) for values in figures] == pytest.approx([1] * 6, abs=0.17)


@pytest.mark.parametrize(("mains_hz", "rate_hz"), [(50, 250), (59.95, 128), (60, 100)])
def test_hum_is_measured_as_its_rms(mains_hz, rate_hz):
    eeg_uv = artefacts.noise(np.random.default_rng(0), 60 * rate_hz, rate_hz, 1, 10)
    _, epoch = measures_of(eeg_uv + artefacts.sine(len(eeg_uv), rate_hz, mains_hz, 200), rate_hz)
    assert epoch.hum_uv == pytest.approx(141, rel=0.03) and epoch.amplitude_uv < 15
