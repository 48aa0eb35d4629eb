"""BIDS folders with the real scorings and sidecars, and noise in place of the signals."""

import json
import shutil
import sys

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.errors import EdgesleepError
from edgesleep.scorings import read_scoring
from tests.sources.files.edf_files import noise_uv
from tests.training.data.scored_files import load, write_recording

EPOCHS = 40


def copy_of(data, name, folder):
    root = shutil.copytree(data / "formats/bids" / name, folder / name, copy_function=shutil.copy)
    for path in (root, *root.rglob("*")):
        path.chmod(0o755)
    (root / "dataset_description.json").write_text(json.dumps({"Name": name, "License": "CC0"}))
    return root


def write_eeglab(path, labels, rate_hz=250):
    from scipy.io import savemat

    samples_uv = np.array([noise_uv(30 * EPOCHS, rate_hz, seed) for seed in range(len(labels))])
    samples_uv[:, 90 * rate_hz : 120 * rate_hz] = np.nan
    samples_uv.astype("<f4").T.tofile(path.with_suffix(".fdt"))
    locations = np.array([(label,) for label in labels], dtype=[("labels", object)])
    header = {"nbchan": len(labels), "pnts": samples_uv.shape[1], "trials": 1, "srate": rate_hz}
    header |= {"xmin": 0, "data": path.with_suffix(".fdt").name, "chanlocs": locations, "event": []}
    savemat(path, {"EEG": header}, appendmat=False)
    return path


@pytest.fixture
def two_acquisitions(data, tmp_path):
    root = copy_of(data, "ds005207", tmp_path)
    stem = root / "sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-"
    write_eeglab(stem.with_name(f"{stem.name}cEEGrid_eeg.set"), ["L1", "R1"])
    write_recording(stem.with_name(f"{stem.name}PSG_eeg.edf"), 120, ["C4:A1"])
    write_recording(root / "derivatives/sub-001_task-sleep_eeg.edf")
    return root, stem


def test_each_acquisition_gets_its_own_scoring(two_acquisitions):
    root, stem = two_acquisitions
    for night, acquisition in zip(load(root), ("PSG", "cEEGrid"), strict=True):
        scoring = read_scoring(stem.with_name(f"{stem.name}{acquisition}Scoring_events.tsv"))
        assert list(night.labels) == list(scoring.labels(len(night)))
        assert (night.subject, night.number, night.credit) == ("sub-001", 1, "ds005207; CC0")


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_eeg_picks_the_ears_from_eeglab_in_microvolts_with_gaps_marked(two_acquisitions):
    (night,) = load(two_acquisitions[0], eeg="L1-R1", front_end="waveform")
    assert list(np.flatnonzero(night.present[:, 0] == 0)) == [3]
    assert 12 < night.arrays["eeg"][10].std() < 20  # white noise of 28 µV, cut off below 50 Hz


def test_lights_off_comes_from_the_events_of_the_acquisition(two_acquisitions, tmp_path):
    root, stem = two_acquisitions
    scoring = stem.with_name(f"{stem.name}PSGScoring_events.tsv")
    assert read_scoring(scoring).labels(120)[33:].max() >= 0
    arguments = ["--eeg", "C4:A1", "--trim", "lights-off", "--out", str(tmp_path / "cache")]
    assert main(["prepare", str(root), *arguments]) == 0
    (night,) = load(tmp_path / "cache")
    assert (night.first_epoch, len(night)) == (1001 // 30, 120 - 33)


def test_a_headband_takes_the_experts_stages_and_not_its_own_automatic_ones(data, tmp_path):
    folder = copy_of(data, "ds005555", tmp_path) / "sub-1/eeg"
    path = write_recording(folder / "sub-1_task-Sleep_acq-headband_eeg.edf", 300, ["HB_1"])
    experts = read_scoring(folder / "sub-1_task-Sleep_acq-psg_events.tsv", coding="yasa")
    assert list(load(path, coding="yasa")[0].labels) == list(experts.labels(300))
    (folder / "sub-1_task-Sleep_acq-psg_eeg.json").write_text('{"RecordingDuration": 100}')
    with pytest.raises(EdgesleepError, match="stage_ai, not by a person"):
        load(path, coding="yasa")


def test_a_scoring_of_no_acquisition_serves_the_recording(data, tmp_path):
    root = copy_of(data, "ds004348", tmp_path)
    write_recording(root / "sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_eeg.edf", 4)
    assert list(load(root)[0].labels) == [1, 1, 2, 2]


def test_eeglab_that_is_cut_or_lacks_mne_gets_a_message(two_acquisitions, monkeypatch, capsys):
    root, _ = two_acquisitions
    arguments = ["prepare", str(root), "--eeg", "L1", "--out", str(root.parent / "cache")]
    next(root.rglob("*.fdt")).write_bytes(bytes(40_000))
    assert main(arguments) == 1
    assert "downloaded whole" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "mne", None)
    assert main(arguments) == 1
    assert "[eeglab]" in capsys.readouterr().err
