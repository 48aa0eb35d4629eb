import json
import os
import shutil
import time
from types import SimpleNamespace

import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight, newest_night, nights_folder
from edgesleep.staging.profiles import locked_profile
from tests.nights.store.recorded import record, signal


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return record(tmp_path_factory.mktemp("night"), signal(90)).writer.folder


@pytest.fixture
def night_of(recorded):
    def copy(name, days_ago):
        folder = shutil.copytree(recorded, nights_folder() / name)
        os.utime(folder / "signal.bdf", (time.time() - days_ago * 86_400,) * 2)
        return folder

    return copy


def with_signal():
    return {path.parent.name for path in nights_folder().glob("*/signal.bdf")}


def test_only_old_unscored_signal_is_dropped_and_only_when_asked(night_of, tmp_path, capfd):
    names = ("old", "reviewed", "scored", "beside", "sent", "learnt", "damaged")
    nights = {name: night_of(name, 40) for name in names} | {"new": night_of("new", 20)}
    StoredNight(nights["reviewed"]).correct(0, "W")
    (nights["scored"] / "scoring.txt").write_text("W\n")
    (nights_folder() / "beside_hypnogram.txt").write_text("W\n")
    assert main(["review", "sent", "--edf", str(tmp_path / "sent.edf")]) == 0
    with locked_profile("ada", create=True) as profile:
        profile.having_tried({"learnt": "digest"}, learnt=["learnt"]).save()
    (nights["damaged"] / "night.sqlite").write_text("junk " * 100)

    assert main(["nights", "--drop-signal", "30", "--dry-run"]) == 1
    assert with_signal() == set(nights)
    assert "Would delete the signal of old" in capfd.readouterr().err
    assert main(["nights", "--drop-signal", "30"]) == 1  # for the damaged night
    assert with_signal() == set(nights) - {"old"}


def test_a_night_without_its_signal_keeps_its_report_and_its_place(night_of, tmp_path, capfd):
    def report():
        assert main(["report", "old", "--html", str(tmp_path / "page.html")]) == 0
        return (tmp_path / "page.html").read_bytes()

    night_of("old", 40), night_of("new", 2)
    before = report()
    assert main(["nights", "--drop-signal", "30"]) == 0
    assert report() == before and newest_night().name == "new"
    assert main(["watch", "old"]) == 0
    capfd.readouterr()
    assert main(["nights", "--json"]) == 0
    assert [night["has_signal"] for night in json.loads(capfd.readouterr().out)] == [True, False]
    for command in ("replay", "review"):
        assert main([command, str(nights_folder() / "old")]) == 1
        assert "deleted by `edgesleep nights --drop-signal`" in capfd.readouterr().err


def test_a_night_dated_by_an_unset_clock_is_not_taken_for_old(tmp_path):
    night = record(tmp_path / "night", signal(30), after_s=-1_749_000_000).writer.folder
    os.utime(night / "signal.bdf", (1_000_000,) * 2)
    assert main(["nights", str(tmp_path), "--drop-signal", "30"]) == 0
    assert (night / "signal.bdf").exists()


@pytest.mark.parametrize(
    ("command", "free_mb", "warning"),
    [
        ("nights", 100, "about 3 more nights (100 MB)"),
        ("nights", 300, ""),
        (
            "monitor --brainflow synthetic --duration 1",
            1000,
            "space: The disk has room for about 2",
        ),
    ],
)
def test_a_warning_comes_days_before_the_disk_is_full(
    night_of, monkeypatch, capfd, command, free_mb, warning
):
    night_of("night", 1)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mb * 1e6))
    assert main(command.split()) == 0
    messages = capfd.readouterr().err
    assert warning in messages and ("--drop-signal" in messages) == bool(warning)
