import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight
from edgesleep.scorings import read_scoring
from tests.scorings.samples import rows, stages

SLEEP_EDF = "formats/hypnograms/sleepedf/SC4002EC-Hypnogram.edf"


def hypnogram(*args):
    return main(["hypnogram", *map(str, args)])


def test_the_csv_has_its_fixed_columns_and_the_mapping_is_told(tmp_path, capsys):
    (scoring := tmp_path / "night.txt").write_text("0\n4\n5\n9\n")
    assert hypnogram(scoring, "--coding", "profusion", "--csv", "-") == 0
    out, err = capsys.readouterr()
    assert out == "epoch,onset_s,stage\n0,0,W\n1,30,N3\n2,60,REM\n3,90,?\n"
    assert "4=N3, 5=REM" in err and "4 epochs: 1 W" in err


def test_a_recording_sets_the_epochs(data, tmp_path, capsys):
    (scoring := tmp_path / "night.txt").write_text("16:14:00,N1\n16:14:30,N2\n")
    assert hypnogram(scoring, "--recording", data / "formats/edf/sleepedf_short_psg.edf") == 0
    column = [line.split(",")[2] for line in capsys.readouterr().out.split()[1:]]
    assert " ".join(column) == "? ? N1 N2 ? ? ? ? ? ?"


def test_mne_and_yasa_read_what_is_written(data, tmp_path):
    import mne
    import pandas as pd
    import yasa

    edf, bids, table = (tmp_path / name for name in ("a.edf", "a_events.tsv", "a.csv"))
    assert hypnogram(data / SLEEP_EDF, "--edf", edf, "--bids", bids, "--csv", table) == 0
    expected = stages(read_scoring(data / SLEEP_EDF).labels()).split()

    annotations = mne.read_annotations(edf)
    texts = [a["description"] for a in annotations for _ in range(int(a["duration"]) // 30)]
    assert texts == [f"Sleep stage {stage.replace('REM', 'R')}" for stage in expected]
    assert list(annotations.onset[1:]) == list(annotations.duration.cumsum()[:-1])
    from_edf = [text.removeprefix("Sleep stage ").replace("?", "UNS") for text in texts]

    events = pd.read_csv(bids, sep="\t")
    from_events = mne.Annotations(events.onset, events.duration, events.trial_type)
    assert list(from_events.onset) == list(range(0, 86_400, 30))
    epochs = pd.read_csv(table)
    from_csv = mne.Annotations(epochs.onset_s, 30, epochs.stage)
    assert list(from_csv.onset) == list(from_events.onset)
    assert list(from_csv.description) == expected
    for column in (from_edf, events.trial_type, epochs.stage.replace("?", "UNS")):
        found = yasa.Hypnogram(column).hypno
        assert list(found) == [{"W": "WAKE", "?": "UNS"}.get(stage, stage) for stage in expected]


def test_the_edf_keeps_the_scorings_clock(tmp_path):
    (scoring := tmp_path / "night.txt").write_text(rows("{at:%F %X},{stage}"))
    assert hypnogram(scoring, "--edf", tmp_path / "out.edf") == 0
    assert str(read_scoring(tmp_path / "out.edf").start) == "2024-01-31 23:58:00"


def test_a_stored_night_is_exported_with_the_models_stages_marked(data, tmp_path):
    folder, psg = tmp_path / "night", data / "formats/edf/sleepedf_short_psg.edf"
    assert main(["replay", str(psg), "--no-tui", "--out", str(folder)]) == 0
    (night := StoredNight(folder)).correct(3, "N3")
    outs = {"--csv": "a.csv", "--bids": "a.tsv", "--edf": "a.edf"}
    for flag, name in outs.items():
        assert hypnogram(folder, flag, tmp_path / name) == 0
        assert (tmp_path / name).stat().st_mode & 0o077 == 0  # stages are health data
        assert hypnogram(tmp_path / name, "--scoring-offset", 30, "--csv", tmp_path / "b.csv") == 0
        scoring, converted = read_scoring(tmp_path / name), read_scoring(tmp_path / "b.csv")
        assert list(scoring.labels()) == list(converted.labels()[1:]) == list(night.labels())
        by_people = stages(converted.by_people().labels()).replace("?", "").strip()
        assert by_people == ("" if flag == "--edf" else "N3")
    assert hypnogram(folder, "--edf", folder / "signal.bdf") == 1


@pytest.mark.parametrize("command", ["replay --no-tui", "report", "evaluate --json", "info --json"])
def test_what_other_commands_print_is_no_scoring(data, tmp_path, capsys, command):
    name, *options = command.split()
    assert main([name, str(data / "recordings/prerau.edf"), *options]) == 0
    (printed := tmp_path / "prerau.txt").write_text(capsys.readouterr().out, encoding="utf-8")
    assert hypnogram(printed) == 1


@pytest.mark.parametrize("text", ["W\nN1\n", "0\n1\n"])
def test_a_failure_overwrites_nothing(tmp_path, text):
    (scoring := tmp_path / "night.txt").write_text(text)
    (earlier := tmp_path / "earlier.tsv").write_text("kept")
    assert hypnogram(scoring, "--bids", earlier, "--csv", scoring) == 1
    assert (scoring.read_text(), earlier.read_text()) == (text, "kept")


@pytest.mark.parametrize(
    ("command", "recording"),
    [
        ("hypnogram prerau.txt --edf", "edf/sleepedf_short_psg.edf"),
        ("hypnogram prerau.txt --csv", "streams/muse2016_muselsl.csv"),
        ("replay prerau.edf --csv", "streams/muse2016_muselsl.csv"),
        ("report prerau.edf --html", "xdf/minimal.xdf"),
    ],
)
def test_no_output_replaces_a_recording(data, tmp_path, capsys, command, recording):
    name, source, flag = command.split()
    signal = (data / "formats" / recording).read_bytes()
    (out := tmp_path / recording.replace("/", "_")).write_bytes(signal)
    assert main([name, str(data / "recordings" / source), flag, str(out)]) == 1
    assert "is a recording" in capsys.readouterr().err and out.read_bytes() == signal


def test_an_earlier_export_is_replaced(tmp_path):
    for stage in ("W", "N2"):
        (scoring := tmp_path / "night.txt").write_text(f"{stage}\n")
        assert hypnogram(scoring, "--edf", tmp_path / "out.edf") == 0
    assert stages(read_scoring(tmp_path / "out.edf").labels()) == "N2"
