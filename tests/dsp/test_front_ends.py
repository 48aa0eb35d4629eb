import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from edgesleep.dsp.frontends import build_front_end, dual_stft, multitaper
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from edgesleep.staging.features import FeatureExtractor
from tests.eeg import epoch_signals
from tests.quality.troubled import eeg_uv

NAMES = ["multitaper", "waveform", "dual-stft"]
TIME_S = np.arange(4 * 3000) / 100


def noise_uv(seed=0):
    return np.random.default_rng(seed).normal(0, 10, (2, len(TIME_S)))


def with_sines(eeg_hz, eog_hz):
    return noise_uv() + 40 * np.sin(2 * np.pi * np.outer([eeg_hz, eog_hz], TIME_S))


def rows(name, signal_uv, cuts=()):
    channels = [Channel("EEG", 100), Channel("EOG", 100)]
    cutter = EpochCutter(channels, Montage(Derivation((0,)), Derivation((1,))))
    features = FeatureExtractor(build_front_end(name))
    chunks = np.split(signal_uv.astype(np.float32), sorted(cuts), axis=1)
    return [
        row for chunk in chunks for block in cutter.push_blocks(chunk) for row, _ in features(block)
    ]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("fault", [0, np.nan])
@pytest.mark.usefixtures("any_signal_is_eeg")
def test_rows_keep_their_shape_and_stay_finite_through_lost_signal(name, fault):
    signal_uv = noise_uv()
    signal_uv[0, 3000:6000] = signal_uv[1, :9000] = fault
    for row in rows(name, signal_uv):
        assert {key: array.shape for key, array in row.items()} == build_front_end(name).shapes
        assert all(array.dtype == np.float32 and np.isfinite(array).all() for array in row.values())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("any_signal_is_eeg")
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, len(TIME_S)), max_size=5), epochs=st.integers(1, 3))
def test_neither_later_samples_nor_chunking_change_a_row(name, cuts, epochs):
    other_uv = noise_uv()
    other_uv[:, epochs * 3000 :] = 5 * noise_uv(1)[:, epochs * 3000 :]
    np.testing.assert_equal(rows(name, other_uv, cuts)[:epochs], rows(name, noise_uv())[:epochs])


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_multitaper_shows_each_channels_rhythm_at_its_power():
    row = rows("multitaper", with_sines(13, 3))[2]
    for name, frequencies_hz, peak_hz in (
        ("eeg_spectrogram", multitaper.EEG_FREQUENCIES_HZ, 13),
        ("eog_spectrogram", multitaper.EOG_FREQUENCIES_HZ, 3),
    ):
        density = (10 ** row[name]).mean(axis=0)
        band = np.abs(frequencies_hz - peak_hz) < 1.5
        assert density[band].sum() * frequencies_hz[1] == pytest.approx(40**2 / 2, rel=0.05)


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_multitaper_carries_the_shipped_models_inputs():
    full, descriptors = (rows(name, noise_uv())[1] for name in ("multitaper", "descriptors"))
    np.testing.assert_equal({name: full[name] for name in descriptors}, descriptors)


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_waveform_is_the_signal_in_microvolts_without_its_offset():
    row = rows("waveform", with_sines(13, 7) + 5000)[2]
    expected_uv = with_sines(13, 7)[:, 6000:9000]
    assert np.std(np.stack([row["eeg"], row["eog"]]) - expected_uv) < 3


@pytest.mark.parametrize(
    ("stft", "samples", "shape"), [(dual_stft.HIGH, 1920, (57, 65)), (dual_stft.LOW, 128, (18, 13))]
)
def test_dual_stft_is_scipys_spectrogram_with_the_thesis_settings(stft, samples, shape):
    epoch = noise_uv()[:, :3000] / 10
    resampled, window = scipy.signal.resample(epoch, samples, axis=1), stft.window_samples
    *_, density = scipy.signal.spectrogram(resampled, samples / 30, "hann", window, window * 3 // 4)
    found = np.exp(stft(epoch))
    assert found.shape == (2, *shape)
    # scipy keeps what lies exactly at the new Nyquist frequency, which shows in the top two bins.
    np.testing.assert_allclose(found[..., :-2], density.swapaxes(1, 2)[..., :-2], 1e-4, 1e-7)


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_dual_stft_ignores_the_gain_but_not_a_change_within_the_night():
    plain, louder = rows("dual-stft", noise_uv())[3], rows("dual-stft", 8 * noise_uv())[3]
    np.testing.assert_allclose(louder["high"], plain["high"], atol=1e-2)
    rising = rows("dual-stft", noise_uv() * np.where(TIME_S < 90, 1, 4))[3]
    assert (rising["high"] - plain["high"]).mean() == pytest.approx(np.log(4) * 1.5, abs=0.05)


def test_dual_stft_takes_its_scale_from_the_epochs_that_the_ledger_remembers():
    def highs(samples_uv):
        features = FeatureExtractor(build_front_end("dual-stft"))
        return np.array([row["high"] for row, _ in features(epoch_signals(samples_uv))])

    troubled = highs(eeg_uv(90, (30, 45, "pink noise"), (70, 90, 10)))
    np.testing.assert_allclose(troubled[46:70], highs(eeg_uv(90, (30, 45, 0)))[46:70], atol=0.05)
    assert np.abs(troubled[80:] - highs(eeg_uv(90, (0, 70, 0)))[80:]).mean() < 0.01
