import numpy as np
import pytest
from scipy import signal

from edgesleep.dsp.frontends.descriptors import Descriptors
from edgesleep_training.fitting import augmentation as equipment
from tests.eeg import epoch_signals, real_eeg


def table_of(eeg_uv):
    rows = [Descriptors()(epoch.conditioned) for epoch in epoch_signals(eeg_uv)]
    return {name: np.array([row[name] for row in rows]) for name in Descriptors.shapes}


def tilted(eeg_uv):
    return np.fft.irfft(np.fft.rfft(eeg_uv) * (np.fft.rfftfreq(len(eeg_uv), 0.01) / 10) ** 0.25)


@pytest.mark.parametrize(
    ("on_the_table", "on_the_signal"),
    [
        (lambda table: equipment.tilt(table, 0.5), tilted),
        (
            lambda table: equipment.add_noise(table, 8),
            lambda uv: uv + np.random.default_rng(0).normal(0, 8, len(uv)),
        ),
        (
            lambda table: equipment.low_pass(table, 30),
            lambda uv: signal.sosfilt(signal.butter(4, 30, fs=100, output="sos"), uv),
        ),
    ],
)
def test_an_estimate_explains_most_of_the_real_change(data, on_the_table, on_the_signal):
    eeg_uv = real_eeg(data / "recordings/SC4001_excerpt.edf")[0][-60 * 3000 :]
    before, real = table_of(eeg_uv), table_of(on_the_signal(eeg_uv))
    estimate = on_the_table(before)
    for name in ("wavelet_variance", "band_share"):
        change, error = (np.log(real[name] / table[name]) for table in (before, estimate))
        assert np.square(error).mean() < 0.25 * np.square(change).mean()


def test_drift_adds_power_to_the_lowest_bands_alone(data):
    before = table_of(real_eeg(data / "recordings/prerau.edf")[0][: 20 * 3000])
    after = equipment.add_drift(before, np.random.default_rng(0))
    variances, shares = (after[name] / before[name] for name in ("wavelet_variance", "band_share"))
    assert (variances[:, 0] > 1).all() and (variances[:, 1:] == 1).all()
    assert (shares[:, 0] > shares[:, 1]).all()
    np.testing.assert_allclose(shares[:, 1], shares[:, 4], rtol=1e-4)
