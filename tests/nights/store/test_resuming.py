import os
from contextlib import closing

import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.store import (
    StoredNight,
    check_folder,
    folders,
    list_nights,
    newest_night,
    nights_folder,
    open_replayed_night,
)
from edgesleep.signals import Channel
from edgesleep.status import Status, Topic
from tests.nights.store.recorded import Monitor, pipeline, record, signal, sql, stored_signal

HOUR_S = 3600
ANOTHER_NIGHT = {
    "other channels": {"channels": (Channel("C3", 100), Channel("EOG", 100))},
    "another montage": {"montage": Montage(Derivation((0,)))},
    "another profile": {"profile": "bo"},
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_resumed_night_marks_the_gap_and_keeps_true_time(tmp_path):
    record(tmp_path, signal(70))
    writer = record(tmp_path, signal(100), after_s=200).writer
    night = StoredNight(tmp_path)
    assert (writer.resumed, writer.first_epoch, writer.resumed_at_s) == (True, 6, 200)
    assert [e.index for e in night.epochs() if e.quality == "missing"] == [2, 3, 4, 5, 6]
    assert night.final_count() == 10 and night.state() == "finished"
    assert np.flatnonzero(np.isnan(stored_signal(night))).tolist() == list(range(7000, 20000))
    assert night.events()[-1].status.text == "Resumed after a gap of 130 s."


def test_the_gap_is_stored_by_the_time_that_the_night_goes_on(tmp_path):
    record(tmp_path, signal(70))
    with closing(Monitor(tmp_path, after_s=200)):
        assert StoredNight(tmp_path).epoch_count() == 6


def test_a_clock_that_went_back_overwrites_nothing(tmp_path):
    record(tmp_path, signal(70))
    before_uv = stored_signal(StoredNight(tmp_path))
    record(tmp_path, -signal(30), after_s=-1e9)
    after_uv = stored_signal(StoredNight(tmp_path))
    assert np.array_equal(after_uv[:7000], before_uv) and np.isnan(after_uv[7000:7100]).all()
    assert len(after_uv) == 10100


def test_a_record_that_a_power_cut_left_half_written_is_dropped(tmp_path):
    record(tmp_path, signal(10))
    with (tmp_path / "signal.bdf").open("ab") as file:
        file.write(b"\x01" * 200)
    record(tmp_path, signal(10), after_s=20)
    found_uv = stored_signal(StoredNight(tmp_path))
    assert np.isnan(found_uv[1000:2000]).all()
    assert np.allclose(found_uv[2000:], signal(10)[0], atol=0.02)


def test_a_fault_of_the_last_run_does_not_outlive_it(tmp_path):
    with closing(Monitor(tmp_path)) as monitor:
        monitor.night.statuses.report(Status(Topic.SOURCE, "Lost.", "fault"))
    record(tmp_path, signal(1), after_s=5)
    assert {e.status.label: e.status.text for e in StoredNight(tmp_path).events()}["source"] == ""


@pytest.mark.parametrize(
    ("reason", "options"), [*ANOTHER_NIGHT.items(), ("too old", {"after_s": 13 * HOUR_S})]
)
def test_another_night_is_refused_and_the_stored_one_untouched(tmp_path, reason, options):
    record(tmp_path, signal(35))
    before = contents(tmp_path)
    with pytest.raises(EdgesleepError, match=reason):
        Monitor(tmp_path, **options)
    assert contents(tmp_path) == before and StoredNight(tmp_path).state() == "finished"


def test_a_replay_neither_resumes_nor_is_resumed(tmp_path):
    def replay_into(folder):
        open_replayed_night(folder, pipeline(), source="a.edf", start=None).close()

    replay_into(tmp_path)
    for begin in (replay_into, Monitor, check_folder):
        with pytest.raises(EdgesleepError, match="never overwritten"):
            begin(tmp_path)


def test_a_second_writer_is_refused():
    with closing(Monitor(None)) as first:
        folder = first.writer.folder
        for second in (
            lambda: Monitor(None),
            lambda: Monitor(folder),
            lambda: check_folder(folder),
        ):
            advice = f"`edgesleep watch {folder}`.* `kill {os.getpid()}`"
            with pytest.raises(EdgesleepError, match=advice):
                second()
        assert StoredNight(folder).state() == "running"


def test_a_lock_that_the_kernel_lists_twice_has_one_holder(tmp_path, monkeypatch):
    line = f"FLOCK  ADVISORY  WRITE 4321 08:01:{tmp_path.stat().st_ino} 0 EOF\n"
    (listing := tmp_path / "locks").write_text(f"1: {line}2: {line}")
    monkeypatch.setattr(folders, "_KERNEL_LOCKS", listing)
    assert folders.stop_command(tmp_path) == "kill 4321"


@pytest.mark.parametrize("begin", [Monitor, check_folder])
def test_a_place_that_holds_something_else_is_left_alone(tmp_path, begin):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(EdgesleepError, match="holds other files"):
        begin(tmp_path)
    with pytest.raises(EdgesleepError, match="is not a folder"):
        begin(tmp_path / "thesis.txt" / "night")
    assert contents(tmp_path) == {"thesis.txt": b"mine"}


@pytest.mark.parametrize(
    ("finished", "after_s", "nights"),
    [(1, 600, 1), (1, HOUR_S, 2), (1, -600, 2), (0, -600, 1), (0, HOUR_S, 1), (0, 7 * HOUR_S, 2)],
)
def test_a_plain_restart_resumes_only_a_recent_night(finished, after_s, nights):
    earlier = record(None, signal(5)).writer.folder
    sql(earlier, f"UPDATE night SET finished = {finished}")
    os.utime(earlier / "signal.bdf", (0, 0))  # a file's time is too coarse to tell the two apart
    writer = record(None, signal(5), after_s=after_s).writer
    assert len(list_nights()) == nights and writer.folder == newest_night()
    assert writer.folder.parent == nights_folder()


@pytest.mark.parametrize("options", [*ANOTHER_NIGHT.values(), {"source": "next bed"}])
def test_two_sleepers_each_resume_their_own_night(options):
    first, second = (record(None, signal(5), **o).writer.folder for o in ({}, options))
    assert first != second
    assert record(None, signal(5), after_s=60).writer.folder == first


def test_an_old_night_that_was_renamed_is_not_taken_for_the_newest():
    old = record(None, signal(5), after_s=-48 * HOUR_S).writer.folder
    os.utime(old.rename(old.with_name("with new gel")) / "signal.bdf", (0, 0))
    tonight = record(None, signal(5)).writer.folder
    assert newest_night() == tonight == record(None, signal(5), after_s=60).writer.folder


def test_a_damaged_night_does_not_keep_the_next_from_starting():
    (record(None, signal(5)).writer.folder / "night.sqlite").write_bytes(b"junk" * 100)
    assert not record(None, signal(5), after_s=10).writer.resumed
