import io
import json
import subprocess
import sys

import edfio
import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight
from edgesleep.outputs.epoch_csv import COLUMNS
from edgesleep.staging.card import FORMAT_VERSION
from edgesleep.staging.model import SHIPPED_MODEL
from tests.cli.monitors import csv_rows


def noise_edf(path, duration_s=120, rate_hz=100, sd_uv=20.0, labels=("EEG C3-M2", "EEG C4-M1")):
    noise_uv = np.random.default_rng(0).normal(0, sd_uv, (len(labels), duration_s * rate_hz))
    signals = [
        edfio.EdfSignal(row, rate_hz, label=label, physical_dimension="uV")
        for row, label in zip(noise_uv, labels, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals).write(path)
    return path


@pytest.fixture
def edf(tmp_path):
    return noise_edf(tmp_path / "night.edf")


@pytest.fixture
def replay(capsys):
    def run(*args, status=0):
        assert main(["replay", *map(str, args)]) == status
        return capsys.readouterr()

    return run


def test_a_real_night_prints_its_montage_hypnogram_and_agreement(data, replay, tmp_path):
    night, table = data / "recordings" / "SC4001_excerpt", tmp_path / "stages.csv"
    out, err = replay(f"{night}.edf", "--hypnogram", f"{night}.txt", "--csv", table)
    rows, scored = csv_rows(table), night.with_suffix(".txt").read_text().split()
    pairs = [(row["stage"], stage) for row, stage in zip(rows, scored, strict=True) if stage != "?"]
    assert f"scorer: {np.mean([ours == theirs for ours, theirs in pairs]):.1%}" in out
    assert "EEG: EEG Fpz-Cz" in err and " N2  " in out


def test_csv_on_standard_output_is_all_that_goes_there(edf, replay):
    out, err = replay(edf, "--csv", "-", "--speed", "1")
    header, *rows = out.splitlines()
    assert header == ",".join(COLUMNS) and [row[:4] for row in rows[2:]] == ["2,60", "3,90"]
    assert "4 epochs" in err and "full speed" in err


def test_a_stored_night_replays_with_its_own_montage_to_the_same_stages(edf, replay, tmp_path):
    night = tmp_path / "kept"
    first = replay(edf, "--eeg", "1-0", "--eog", "0", "--out", night, "--csv", "-")
    again = replay(night, "--csv", "-")
    assert "EEG: EEG C4-M1 - EEG C3-M2; EOG: EEG C3-M2" in again.err
    stages = [[row.split(",")[2] for row in run.out.splitlines()[1:]] for run in (first, again)]
    assert stages[0] == stages[1] == [epoch.stage for epoch in StoredNight(night).epochs()]
    assert "EEG: EEG C4-M1 - EEG C3-M2; EOG: none" in replay(night, "--eog", "none").err


@pytest.mark.parametrize(("sd_uv", "fault"), [(2e4, "1,000 times too large"), (0.02, "too small")])
def test_an_implausible_amplitude_is_said_once_with_the_likely_factor(
    tmp_path, replay, sd_uv, fault
):
    assert replay(noise_edf(tmp_path / "a.edf", sd_uv=sd_uv)).err.count(fault) == 1


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_an_eog_that_was_of_no_use_is_named(tmp_path, replay):
    edf = noise_edf(tmp_path / "a.edf", sd_uv=[[20], [0.02]])
    assert "The EOG is too small in 4 epochs" in replay(edf, "--eeg", "0", "--eog", "1").err


def test_the_whole_records_of_a_truncated_file_are_staged(edf, replay):
    edf.write_bytes(edf.read_bytes()[: -25 * 400 - 7])
    out, err = replay(edf)
    assert "3 epochs" in out and "94" in err


def newer_model(path):
    old, new = (json.dumps({"format_version": n})[:-1].encode() for n in (FORMAT_VERSION, 9))
    path.write_bytes(SHIPPED_MODEL.read_bytes().replace(old, new))


def cut_model(path):
    path.write_bytes(SHIPPED_MODEL.read_bytes()[:5000])


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda edf: edf.unlink(), [], "night.edf"),
        (lambda edf: edf.write_bytes(b""), [], "empty"),
        (lambda edf: edf.write_bytes(edf.read_bytes()[:300]), [], "header"),
        (lambda edf: edf.write_text("Dear diary\n" * 99), [], "not a recording"),
        (lambda edf: None, ["--eeg", "C3"], 'no channel "C3". Closest: "EEG C3-M2"'),
        (lambda edf: noise_edf(edf, rate_hz=20), ["--eeg", "0"], "20 Hz"),
        (lambda edf: noise_edf(edf, duration_s=29), [], "less than one 30 s epoch"),
        (lambda edf: cut_model(edf.with_name("m.onnx")), ["--model", "m.onnx"], "damaged"),
        (lambda edf: newer_model(edf.with_name("m.onnx")), ["--model", "m.onnx"], "Upgrade"),
        (lambda edf: None, ["--hypnogram", "none.txt"], "none.txt"),
        (lambda edf: None, ["--out", "."], "holds other files"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_an_older_result(
    edf, replay, monkeypatch, spoil, options, cause
):
    monkeypatch.chdir(edf.parent)
    spoil(edf)
    table = edf.with_name("stages.csv")
    table.write_text("older")
    out, err = replay(edf, "--csv", table, *options, status=1)
    assert cause in err and len(err.splitlines()) <= 2
    assert (out, table.read_text()) == ("", "older")


def test_no_input_is_overwritten_and_a_bad_csv_leaves_no_night_behind(edf, replay, tmp_path):
    before, night = edf.read_bytes(), tmp_path / "kept"
    assert "also an input" in replay(edf, "--csv", edf, status=1).err
    assert "Cannot write" in replay(edf, "--csv", tmp_path / "no/a", "--out", night, status=1).err
    assert edf.read_bytes() == before and not night.exists()
    replay(edf, "--out", night)
    assert "never overwritten" in replay(edf, "--out", night, status=1).err
    replay(night, "--csv", night / "signal.bdf", status=1)
    assert StoredNight(night).recording().duration_s == 120


def test_an_output_that_takes_only_ascii_gets_a_hypnogram_too(edf, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["replay", str(edf)]) == 0
    assert b"# sure  ~ doubtful" in sys.stdout.buffer.getvalue()


def test_without_the_screen_nothing_unused_is_imported(edf):
    code = "import sys; from edgesleep.cli.main import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", code, "replay", edf, "--no-tui"]
    imported = set(subprocess.check_output(command, text=True).splitlines()[-1].split())
    assert "onnxruntime" in imported
    unused = {"textual", "rich", "sqlite3", "pylsl", "scipy", "torch", "jinja2", "multiprocessing"}
    if sys.version_info < (3, 11):
        unused.remove("scipy")  # PyWavelets 1.8 imports it wherever it is installed
    assert not imported & {*unused, "edgesleep.scorings"}


def test_a_folder_is_staged_past_a_bad_file_which_fails_the_command(tmp_path, cli, replay):
    folder, tables, nights = tmp_path / "in", tmp_path / "tables", tmp_path / "nights"
    for name in ("a.edf", "a.rec", "deeper/c.edf"):
        noise_edf(folder / name)
    (folder / "b.edf").write_bytes(b"")
    (folder / "a.txt").write_text("W\nN1\nN2\nN2\n")
    result = cli("replay", folder, "--csv", tables, "--out", nights, ok=False)
    staged = [line.split(":")[0] for line in result.stdout.splitlines()]
    assert staged == ["a.edf", "a.rec", "deeper/c.edf"]
    assert "b.edf" in result.stderr and "1 of 4 recordings" in result.stderr
    alone = replay(folder / "a.edf", "--csv", "-").out
    for name in ("a.edf", "a.rec", "deeper/c"):
        assert (tables / f"{name}.stages.csv").read_text() == alone
        assert StoredNight(nights / name).final_count() == 4


def test_a_bad_model_is_one_message_for_a_whole_folder(edf, cli):
    noise_edf(edf.with_name("second.edf"))
    result = cli("replay", edf.parent, "--model", edf, ok=False)
    assert len(result.stderr.splitlines()) == 1


def test_a_folder_refuses_what_only_one_recording_can_do(tmp_path, replay):
    assert "holds no recording" in replay(tmp_path, status=1).err
    assert "Give --csv a folder" in replay(tmp_path, "--csv", "-", status=1).err
    assert "one recording" in replay(tmp_path, "--hypnogram", "a.txt", status=1).err


def test_a_csv_is_for_its_owner_only(edf, replay, tmp_path):
    replay(edf, "--csv", tmp_path / "stages.csv")
    assert (tmp_path / "stages.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("scales", "advice"), [([1, 0], "The EOG is"), ([1e-3, 1], "--unit")])
def test_a_stored_night_keeps_the_advice_on_its_signal(scales, advice, replay, tmp_path, capsys):
    edf, night = tmp_path / "night.edf", tmp_path / "night"
    noise_edf(edf, sd_uv=20 * np.array(scales)[:, None], labels=("EEG C3-M2", "EOG"))
    replay(edf, "--out", night)
    for path in (edf, night):
        assert main(["report", str(path), "--json"]) == 0
        assert capsys.readouterr().out.count(advice) == 1
    assert main(["watch", str(night), "--no-tui"]) == 0
    assert capsys.readouterr().err.count(advice) == 1
