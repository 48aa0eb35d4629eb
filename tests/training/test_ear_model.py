"""The commands of docs/ear-model.md, on simulated signals. They test plumbing, never accuracy.

ds005207 and ds005555 have their real sidecars and scorings. The other two sets have the layout
that other projects' readers expect of them.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from edgesleep.cli.main import main
from edgesleep.scorings import read_scoring
from edgesleep.sources.simulator import RATE_HZ
from edgesleep.staging.model import load_model
from edgesleep_training.data.loading import load_nights
from tests.sources.files.edf_files import Signal, write_edf
from tests.training.short_nights import LOST_EEG, signal_uv

PAGE = Path(__file__).parents[2] / "docs/ear-model.md"
EESM_CODES, EESM_LABELS = [1, 3, 4, 5, 2, 6] * 2, [0, 1, 2, 3, 4, -1] * 2
QUICKLY = ["--steps", "2", "--members", "1", "--batch-size", "2", "--workers", "1"]


def run(start, *more):
    """The one command of the page that starts so."""
    (line,) = re.findall(rf"^edgesleep ({start} .*)", PAGE.read_text().replace("\\\n", ""), re.M)
    assert main([*shlex.split(line), *more]) == 0


def cached_nights():
    return load_nights([Path("ears")], load_model().card.front_end)


def electrodes_uv(count, epochs, seed):
    """Each electrode has other sleep, so that every derivation holds some."""
    sleep_uv = signal_uv()[0, (LOST_EEG + 1) * 30 * RATE_HZ :]
    shifts = np.random.default_rng(seed).integers(len(sleep_uv), size=count)
    return np.array([np.resize(np.roll(sleep_uv, n), epochs * 30 * RATE_HZ) for n in shifts])


def write_eeglab(path, labels, epochs):
    path.parent.mkdir(parents=True, exist_ok=True)
    samples_uv = electrodes_uv(len(labels), epochs, seed=list(path.name.encode()))
    samples_uv.astype("<f4").T.tofile(path.with_suffix(".fdt"))
    locations = np.array([(label,) for label in labels], dtype=[("labels", object)])
    header = {"nbchan": len(labels), "pnts": samples_uv.shape[1], "trials": 1, "srate": RATE_HZ}
    header |= {"xmin": 0, "data": path.with_suffix(".fdt").name, "chanlocs": locations, "event": []}
    savemat(path, {"EEG": header}, appendmat=False)


def copy_subject(source, old, new, pattern="*"):
    """The real sidecars and scorings of one subject, under the name of another."""
    for file in (source / old).rglob(f"{pattern}.*"):
        target = Path(str(file.relative_to(source.parent)).replace(old, new))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)
    return target.parent


def channel_names(folder, acquisition):
    (sidecar,) = folder.glob(f"*{acquisition}_channels.tsv")
    return [line.split()[0] for line in sidecar.read_text().splitlines()[1:] if line]


def write_table(path, headings, rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in [headings.split(), *rows]))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_ds005178_takes_the_scoring_and_not_the_events_of_the_recorder():
    stem = "ds005178/sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-"
    write_eeglab(Path(f"{stem}earEEG_eeg.set"), ["RB", "RT", "LB", "LT", "ELE"], 14)
    for name in ("PSGtrigger", "earEEGtrigger", "earEEGRecordingFailures"):
        write_table(
            Path(f"{stem}{name}_events.tsv"), "onset duration trial_type", [(9, 0, "event")]
        )
    names = dict(enumerate(["Wake", "REM", "N1", "N2", "N3", "Artefact"], start=1))
    rows = [(60 + 30 * n, 30, code, names[code]) for n, code in enumerate(EESM_CODES)]
    write_table(Path(f"{stem}scoring_events.tsv"), "onset duration scoring_idx scoring", rows)
    run("prepare ds005178")
    (night,) = cached_nights()
    assert list(night.labels[night.labels >= 0]) == [n for n in EESM_LABELS if n >= 0]
    assert night.first_epoch + np.argmax(night.labels >= 0) == 2


def test_ds005185_takes_the_ears_alone_and_the_first_scorer():
    stem = "ds005185/sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-"
    ears = [f"E{side}{place}" for side in "LR" for place in "ABCTEI"]
    write_eeglab(Path(f"{stem}PSG_eeg.set"), [*ears, "M1", "C3", "EOGr", "EOGl"], 13)
    for scorer, codes in ((1, EESM_CODES), (2, EESM_CODES[::-1])):
        rows = [(26 + 30 * n, 30, code) for n, code in enumerate(codes)]
        write_table(
            Path(f"{stem}scoring{scorer}_events.tsv"), f"onset duration Scoring{scorer}", rows
        )
    run("prepare ds005185")
    (night,) = cached_nights()
    assert list(night.labels[night.labels >= 0]) == [n for n in EESM_LABELS if n >= 0]
    assert night.present[:, 0].any() and not night.present[:, 1].any()


def test_ds005207_leaves_out_a_night_that_lacks_an_electrode(data, capsys):
    for subject, lacking in (("sub-002", "R5"), ("sub-001", None)):
        folder = copy_subject(data / "formats/bids/ds005207", "sub-001", subject, "*cEEGrid*")
        labels = [name for name in channel_names(folder, "cEEGrid") if name != lacking]
        write_eeglab(folder / f"{subject}_ses-001_task-sleep_acq-cEEGrid_eeg.set", labels, 40)
    run("prepare ds005207", "--trim", "none")
    (night,) = cached_nights()
    scoring = read_scoring(next(folder.glob("*Scoring_events.tsv")), coding="eesm")
    assert (night.subject, list(night.labels)) == ("sub-001", list(scoring.labels(40)))
    assert "Left out" in capsys.readouterr().err


def test_ds005555_from_its_files_to_a_tuned_model_with_each_person_in_one_fold(data, capsys):
    people = {"sub-1": 7, "sub-2": 8, "sub-3": 7}
    for seed, subject in enumerate(people):
        folder = copy_subject(data / "formats/bids/ds005555", "sub-1", subject)
        labels = read_scoring(next(folder.glob("*psg_events.tsv")), coding="yasa").labels()
        epochs = 1 + max(np.argmax(labels == stage) for stage in range(5))
        signals = zip(
            channel_names(folder, "headband"), electrodes_uv(2, epochs, seed), strict=True
        )
        path = folder / f"{subject}_task-Sleep_acq-headband_eeg.edf"
        write_edf(path, [Signal(*signal) for signal in signals], record_s=30)
    rows = [(subject, 30, "F", 22, pid) for subject, pid in people.items()]
    write_table(Path("ds005555/participants.tsv"), "participant_id age sex bmi pid", rows)
    Path("ds005555/dataset_description.json").write_text('{"Name": "BOAS"}')

    run("prepare ds005555")
    assert [night.subject for night in cached_nights()] == ["sub-1", "sub-2", "sub-1"]
    assert list(cached_nights()[0].labels) == list(labels[:epochs])

    run("evaluate ears", *QUICKLY, "--json")
    results = json.loads(capsys.readouterr().out)
    assert sorted(fold["test_subjects"] for fold in results["folds"]) == [["sub-1"], ["sub-2"]]
    assert results["untuned"]["epochs"] == results["epochs"] > 0

    run("train fine-tune", *QUICKLY)
    card, shipped = load_model("ear.onnx").card, load_model().card
    assert (card.recipe, card.network) == (shipped.recipe, shipped.network)
    assert {"BOAS", *shipped.training["data"]} == set(card.training["data"])
