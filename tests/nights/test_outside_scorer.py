import json

import edfio
import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from edgesleep.cli.main import main
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.lights import LightsMark
from edgesleep.nights.store import StoredNight, nights_folder
from edgesleep.signals import Channel
from edgesleep.staging.profiles import Profile
from tests.nights.store.recorded import record, signal
from tests.quality.troubled import RATE_HZ, eeg_uv


@pytest.mark.parametrize("rate_hz", [250, 199.8])
def test_the_edf_holds_the_waves_at_their_time_without_the_offset(tmp_path, rate_hz):
    time_s = np.arange(round(120 * rate_hz)) / rate_hz
    wave_uv = 80 * np.sin(2 * np.pi * 0.6 * time_s) + 10 * np.sin(2 * np.pi * 13 * time_s)
    samples_uv = np.array([90_000 + wave_uv, -40_000 + 5 * time_s, time_s], np.float32)
    samples_uv[:, (time_s >= 70) & (time_s < 80)] = np.nan
    channels = (Channel("Lé", rate_hz), Channel("R", rate_hz), Channel("X", rate_hz, "g"))
    montage = Montage(Derivation((0,), (1,)))
    night = record(tmp_path / "night", samples_uv, channels=channels, montage=montage).writer
    assert main(["review", str(night.folder), "--edf", str(tmp_path / "out.edf")]) == 0

    raw = mne.io.read_raw_edf(tmp_path / "out.edf", verbose="error")
    assert raw.ch_names == ["EEG L_-R", "L_", "R"]
    assert raw.info["sfreq"] == pytest.approx(rate_hz)
    assert raw.info["meas_date"].replace(tzinfo=None) == night.info.start
    steady = np.flatnonzero((abs(time_s - 35) < 30) | (abs(time_s - 100) < 15))
    np.testing.assert_allclose(1e6 * raw.get_data()[0, steady], wave_uv[steady], atol=2)
    (gap,) = raw.annotations
    assert (gap["onset"], gap["duration"]) == pytest.approx((70, 10), abs=0.02)


@pytest.fixture
def scored(tmp_path):
    """A night of Ada's, and its export, to which a scorer has added their stages."""
    night = record(nights_folder() / "night", signal(120), profile="ada").writer.folder
    assert main(["review", "night", "--edf", str(tmp_path / "out.edf")]) == 0
    edf = edfio.read_edf(tmp_path / "out.edf")
    marks = [(0, 30, "Sleep stage W"), (30, 90, "Sleep stage N3"), (15, None, "Lights off")]
    edf.add_annotations(edfio.EdfAnnotation(*mark) for mark in marks)
    edf.write(tmp_path / "scored.edf")
    return night, tmp_path / "scored.edf"


def test_one_command_brings_the_scoring_to_the_report_and_the_profile(scored, capsys):
    from edgesleep_training.data.options import DataOptions
    from edgesleep_training.personalization.nightly import labels_digest, unlearnt_folders

    night, scoring = scored
    assert not unlearnt_folders(Profile("ada"), DataOptions())
    assert main(["review", "night", "--hypnogram", str(scoring)]) == 0
    assert f"edgesleep personalize {night} --profile ada" in capsys.readouterr().err
    digest = labels_digest(np.array([0, 3, 3, 3]))
    assert unlearnt_folders(Profile("ada"), DataOptions()) == {digest: night}
    assert StoredNight(night).lights() == {"off": LightsMark(15, "scoring")}
    assert main(["report", "night", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nights"][0]["scorer_statistics"]["N3_min"] == 1.5


def test_no_file_is_replaced_and_the_models_stages_are_no_scoring(scored, tmp_path, capsys):
    night, scoring = scored
    (tmp_path / "other.txt").write_text("W\nW\nW\nW\n")
    assert main(["hypnogram", str(night), "--csv", str(tmp_path / "model.csv")]) == 0
    assert main(["review", "night", "--hypnogram", str(scoring)]) == 0
    files = {path: path.read_bytes() for path in (scoring, night / "scoring.csv")}
    for option, path, message in (
        ("--edf", scoring, "exists already"),
        ("--hypnogram", tmp_path / "other.txt", "has a scoring already"),
        ("--hypnogram", tmp_path / "model.csv", "no stage by a person"),
    ):
        assert main(["review", "night", option, str(path)]) == 1
        assert message in capsys.readouterr().err
    assert all(path.read_bytes() == content for path, content in files.items())


@pytest.mark.parametrize(("fault", "from_s"), [(0, 450), (np.nan, 450), ("hum, 2 mV", 480)])
def test_the_edf_holds_the_eeg_that_was_staged_when_an_electrode_of_a_mean_fails(
    tmp_path, fault, from_s
):
    good_uv = eeg_uv(30) - 20_000
    bad_uv = eeg_uv(30, (15, 25, fault)) + 30_000
    channels = (Channel("A", RATE_HZ), Channel("B", RATE_HZ))
    rig = {"channels": channels, "montage": Montage(Derivation((0, 1)))}
    folder = record(tmp_path / "night", np.float32([bad_uv, good_uv]), **rig).writer.folder
    assert main(["review", str(folder), "--edf", str(tmp_path / "out.edf")]) == 0
    edf = edfio.read_edf(tmp_path / "out.edf")
    assert edf.labels == ("EEG mean(A,B)", "A", "B")
    # An electrode that is only suspect stays in the mean for one epoch, and so in the file.
    in_the_mean = np.arange(450 * RATE_HZ, from_s * RATE_HZ, dtype=int)
    staged_uv, alone_uv = (np.delete(edf.signals[row].data, in_the_mean) for row in (0, 2))
    assert np.corrcoef(staged_uv, alone_uv)[0, 1] > 0.995
    assert edf.annotations == (edfio.EdfAnnotation(from_s, 750 - from_s, "EEG from B"),)


def test_the_edf_takes_a_spare_of_another_rate_and_keeps_the_electrode_that_failed(tmp_path):
    first_uv, spare_uv = eeg_uv(30, (15, 30, 0)), resample_poly(eeg_uv(30), 2, 1)
    signals = [
        edfio.EdfSignal(np.float64(row), rate_hz, label=label, physical_dimension="uV")
        for row, rate_hz, label in [
            (np.zeros(900), 1, "Position"),
            (first_uv, RATE_HZ, "C4-M1"),
            (spare_uv, 2 * RATE_HZ, "C3-M2"),
        ]
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert main(["replay", str(tmp_path / "a.edf"), "--out", str(tmp_path / "night")]) == 0
    assert main(["review", str(tmp_path / "night"), "--edf", str(tmp_path / "out.edf")]) == 0
    edf = edfio.read_edf(tmp_path / "out.edf")
    assert edf.labels == ("EEG C4-M1", "C4-M1", "C3-M2")
    np.testing.assert_allclose(edf.signals[0].data.std(), edf.signals[2].data.std(), rtol=0.02)
    assert np.corrcoef(edf.signals[0].data, edf.signals[2].data[::2])[0, 1] > 0.995
    assert edf.annotations == (edfio.EdfAnnotation(450, 450, "EEG from C3-M2"),)
