import numpy as np
import pytest
from scipy.signal import welch

from edgesleep.dsp.frontends.descriptors import Descriptors
from tests.eeg import epoch_signals, real_eeg, simulated_eeg


@pytest.fixture(scope="module")
def ours_and_the_tables(data):
    signals = epoch_signals(*real_eeg(data / "recordings/SC4001_excerpt.edf"))
    rows = [Descriptors()(signal.conditioned) for signal in signals[100:]]
    with np.load(data / "sleep-edf/cassette/SC4001.npz") as table:
        names = ("wavelet_variance", "wavelet_entropy", "band_share")
        return {name: (np.array([row[name] for row in rows]), table[name][:132]) for name in names}


def assert_close(difference, bias, spread):
    assert np.abs(difference.mean(axis=0)).max() < bias
    assert difference.std(axis=0).max() < spread


def test_wavelet_variances_agree_with_the_tables(ours_and_the_tables):
    ours, theirs = ours_and_the_tables["wavelet_variance"]
    assert_close(np.log(ours / theirs), bias=0.05, spread=0.1)


def test_wavelet_entropies_agree_with_the_tables(ours_and_the_tables):
    ours, theirs = ours_and_the_tables["wavelet_entropy"]
    assert_close(ours - theirs, bias=0.03, spread=0.1)


def test_band_shares_have_the_shape_of_the_tables(ours_and_the_tables):
    ratios = np.log(np.divide(*ours_and_the_tables["band_share"]))
    assert_close(ratios - ratios[:, 1:4].mean(axis=1, keepdims=True), bias=0.07, spread=0.12)


def test_eog_bands_are_those_of_a_median_welch_spectrum():
    signal = epoch_signals(simulated_eeg(2, channels=2))[1]
    hz, power = welch(signal.eog.samples_uv, 100, "hamming", 400, average="median")
    inside = [(hz >= low) & (hz <= high) for low, high in ((0.5, 4), (4, 8), (8, 12))]
    expected = np.log([np.trapezoid(power[band], hz[band]) for band in inside])
    assert np.ptp(Descriptors()(signal.conditioned)["eog_log_power"][:3] - expected) < 1e-3
