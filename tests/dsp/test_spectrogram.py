import numpy as np
from scipy import signal as scipy_signal

from edgesleep.dsp.frontends.spectrogram import (
    EOG_BINS,
    SpectrogramFrontEnd,
    log_eigenspectrum,
    log_power,
)
from edgesleep.dsp.multitaper import RollingMultitaper
from tests.eeg import epoch_signals, simulated_eeg


def test_the_eogs_columns_are_those_of_a_rolling_multitaper_that_restarts_after_a_gap():
    samples_uv = simulated_eeg(8, channels=2)
    samples_uv[1, 9000:12000] = np.nan
    signals, rolling = epoch_signals(samples_uv), RollingMultitaper()
    assert [signal.index for signal in signals if not signal.eog.usable] == [3]
    for signal, row in zip(
        signals, SpectrogramFrontEnd().block([s.conditioned for s in signals]), strict=True
    ):
        if signal.eog.usable:
            expected = log_power(rolling.push(signal.eog.samples_uv), EOG_BINS)
        else:
            rolling, expected = RollingMultitaper(), 0
        np.testing.assert_allclose(row["eog_log_spectrogram"], expected, atol=2e-5, rtol=0)


def test_the_eigenspectrum_is_scipys_spectrogram_under_the_first_taper():
    eeg_uv = np.random.default_rng(0).normal(0, 20, 3000).astype(np.float32)
    taper = scipy_signal.windows.dpss(300, 3)
    whole_windows_uv = eeg_uv[-300 % 67 :]
    density = scipy_signal.spectrogram(whole_windows_uv, 100, taper, 300, 233, detrend=False)[2]
    expected = np.log(density.T[:, :96].reshape(40, 32, 3).mean(axis=2))
    found = log_eigenspectrum(RollingMultitaper().push(eeg_uv))
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], atol=1e-3)
