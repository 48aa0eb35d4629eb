import numpy as np
import pytest
from scipy import signal

from edgesleep.dsp.frontends.descriptors import EEG_BANDS_HZ
from edgesleep.sources.simulation import physiology, waves
from edgesleep.sources.simulation.sleeper import SimulatedSleeper
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.data.tables import read_table
from edgesleep_training.distillation import synthesis
from edgesleep_training.distillation.sleepers import RandomSleeper
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.teachers import robust_labels
from edgesleep_training.networks.robustsleepnet import read_published


@pytest.fixture(scope="module")
def tables(data):
    return [read_table(path) for path in sorted(data.glob("sleep-edf/cassette/*.npz"))[:12]]


def test_frames_give_the_samples_back():
    samples_uv = np.random.default_rng(0).normal(size=3000).astype(np.float32)
    assert waves.to_samples(waves.to_frames(samples_uv)) == pytest.approx(samples_uv, abs=1e-5)


@pytest.mark.parametrize("sleeper", [SimulatedSleeper, RandomSleeper])
def test_noise_has_the_density_asked_for(sleeper):
    frames = sleeper(np.random.default_rng(0)).noise(np.full(101, 3.0), 600)
    _, density = signal.welch(waves.to_samples(frames), 100)
    assert density[2:-2].mean() == pytest.approx(3, rel=0.05)


def test_each_stage_has_the_waves_that_define_it():
    stages = np.repeat(np.arange(5), 600)
    power = np.zeros((5, 101))
    for seed in range(6):
        eeg_uv = waves.to_samples(
            physiology.eeg(stages, RandomSleeper(np.random.default_rng(seed)))
        )
        power += np.log(signal.welch(eeg_uv.reshape(5, -1), 100, nperseg=200)[1])
    delta, alpha, sigma, muscle = (
        power[:, 2 * low : 2 * high].mean(axis=1)
        for low, high in ((1, 3), (9, 10), (12, 15), (30, 45))
    )
    assert [band.argmax() for band in (alpha, muscle, delta)] == [0, 0, 3]
    assert set(sigma.argsort()[-2:]) == {2, 3}


def test_a_change_to_the_demo_leaves_the_waves_of_training_as_they_are():
    stages, sleeper = np.repeat(np.arange(5), 60), RandomSleeper(np.random.default_rng(3))
    channels = physiology.with_eog(physiology.eeg(stages, sleeper), stages, sleeper)
    eeg_uv, eog_uv = (waves.to_samples(frames)[3000::6000] for frames in channels)
    assert eeg_uv == pytest.approx([-3.1, 23.02, -16.99, -1.2, 13.4], abs=0.02)
    assert eog_uv == pytest.approx([23.77, -6.71, -10.67, 4.03, 5.45], abs=0.02)


def test_a_seed_gives_one_night(tables):
    nights = [Synthesizer(tables, []).night(20, np.random.default_rng(s)) for s in (1, 1, 2)]
    assert np.array_equal(nights[0].eeg_uv, nights[1].eeg_uv)
    assert not np.allclose(nights[0].eeg_uv, nights[2].eeg_uv)


def test_the_bands_rise_and_fall_with_the_table(tables):
    table = tables[0].excerpt(0, 200)
    synthesizer, correlations = Synthesizer([table], []), []
    for seed in range(8):
        rows = synthesizer._stretch(60, np.random.default_rng(seed))
        night = synthesizer.night(60, np.random.default_rng(seed))
        frequencies_hz, density = signal.welch(night.eeg_uv, 100)
        low_hz, high_hz = EEG_BANDS_HZ[0]
        ours = density[:, (frequencies_hz > low_hz) & (frequencies_hz < high_hz)].sum(axis=1)
        theirs = rows.arrays["wavelet_variance"][:, :2].sum(axis=1)
        correlations.append(np.corrcoef(np.log(ours), np.log(theirs))[0, 1])
    assert np.median(correlations) > 0.6


def test_a_recording_lends_its_waves(tables, monkeypatch):
    monkeypatch.setattr(synthesis, "_BLENDED_SHARE", 1)
    monkeypatch.setattr(synthesis, "_PLENTY_EPOCHS", 10)
    tone_uv = np.sin(2 * np.pi * 40 * np.arange(3000) / 100) * (np.arange(3000) % 500 < 100)
    eeg_uv = (50 * tone_uv + np.random.default_rng(0).normal(size=(50, 3000))).astype(np.float32)
    recording = ScoredNight("", "", {"eeg": eeg_uv}, np.ones((50, 2)), np.arange(50) // 10)

    def burstiness(recordings):
        nights = [
            Synthesizer(tables, recordings).night(8, np.random.default_rng(s)) for s in range(9)
        ]
        power = [signal.spectrogram(n.eeg_uv.ravel(), 100, nperseg=50)[2][17:24] for n in nights]
        return np.median([np.ptp(np.quantile(np.log(p.sum(axis=0)), [0.5, 0.9])) for p in power])

    assert burstiness([recording]) > 1.5 * burstiness([])


@pytest.fixture(scope="module")
def teachers(data):
    return [read_published(path) for path in sorted(data.glob("robustsleepnet/*/*/best_model.gz"))]


def test_the_teachers_know_a_run_of_n3_from_one_of_n2_without_any_contrast(teachers):
    def mean_probabilities(stage):
        said = []
        for seed in range(24):
            random = np.random.default_rng(seed)
            eeg_uv = waves.to_samples(
                physiology.eeg(np.full(16 * 30, stage), RandomSleeper(random))
            )
            said.append(robust_labels(teachers, eeg_uv.reshape(16, 1, -1), 1, random).probabilities)
        return np.mean(said, axis=(0, 1))

    assert mean_probabilities(3)[3] > 0.4
    assert mean_probabilities(2)[3] < 0.2


def test_each_view_has_the_features_of_the_teacher_that_it_names(teachers):
    eeg_uv = np.random.default_rng(0).normal(size=(48, 1, 3000)).astype(np.float32)
    labels = robust_labels(teachers, eeg_uv, 2, np.random.default_rng(0))
    assert list(np.flatnonzero(labels.teacher_numbers[:, 1] >= 0)) == list(range(12, 36))
    alone = robust_labels(
        [teachers[labels.teacher_numbers[12, 1]]], eeg_uv[12:36], 1, np.random.default_rng(0)
    )
    assert labels.features[12:36, 1] == pytest.approx(alone.features[:, 0], abs=1e-5)


def test_the_teachers_see_the_intended_stages(teachers, tables):
    synthesizer, same = Synthesizer(tables, []), []
    for seed in range(16):
        random = np.random.default_rng(seed)
        night = synthesizer.night(48, random)
        said = robust_labels(teachers, night.eeg_uv[:, None], 2, random).probabilities
        assert said.sum(axis=1) == pytest.approx(1, abs=1e-5)
        same.append(said.argmax(axis=1) == night.stages)
    assert np.mean(same) > 0.45  # without real waves; guessing gives about 0.25


def test_the_eeg_before_the_recorder_has_the_size_that_seqsleepnet_needs(tables):
    for seed in range(4):
        night = Synthesizer(tables, []).night(60, np.random.default_rng(seed))
        usual_uv = np.take([22, 15, 18.5, 30, 13], night.stages)
        assert np.median(night.brain_uv.std(axis=1) / usual_uv) == pytest.approx(1, abs=0.3)


def test_some_nights_begin_with_an_hour_of_wake(tables):
    synthesizer = Synthesizer(tables, [])
    stretches = [synthesizer._stretch(192, np.random.default_rng(seed)) for seed in range(200)]
    assert any(not night.labels[:120].any() and night.labels[120:].any() for night in stretches)
