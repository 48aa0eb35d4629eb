import json

import edfio
import mne
import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.lights import LightsMark
from edgesleep.nights.store import StoredNight, nights_folder
from edgesleep.signals import Channel
from edgesleep.staging.profiles import Profile
from tests.nights.store.recorded import record, signal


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
