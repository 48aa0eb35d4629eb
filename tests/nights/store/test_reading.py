import os
import shutil
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import StoredNight, newest_night
from edgesleep.signals import Channel
from edgesleep.stages import label_of
from edgesleep.status import Status, Topic
from tests.nights.store.recorded import (
    MONTAGE,
    Monitor,
    record,
    signal,
    sql,
    stored_signal,
)
from tests.waiting import wait_until

# Written by the first release, from a simulated signal. Never write it again: add another.
FORMAT_1 = Path(__file__).with_name("simulated_format_1")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "a night? 100% #1")


def read_all(folder):
    night = StoredNight(folder)
    night.state(), night.spectra(), night.events(), night.labels(), night.samples(0, 30)
    return stored_signal(night)


def test_a_night_of_format_1_still_opens(folder):
    night = StoredNight(folder)
    info, epochs = night.info, night.epochs()
    assert info.channels == (Channel("EEG", 100), Channel("EOG", 100)) and info.montage == MONTAGE
    assert (info.source, info.profile) == ("simulated", "test")
    assert (info.start, info.start_unix_s) == (datetime(2025, 6, 15, 15, 6, 40), 1_750_000_000)
    assert [e.stage for e in epochs] == ["W", "?", "W"]
    assert [e.quality for e in epochs] == ["warm-up", "missing", "warm-up"]
    assert epochs[0].confidence == pytest.approx(0.7593, abs=1e-4)
    assert epochs[0].members.sum(axis=1) == pytest.approx([1] * 10, abs=1e-5)
    assert night.spectra()[:, 30] == pytest.approx([6.962, np.nan, 15.71], rel=1e-3, nan_ok=True)
    assert night.events()[0].status == Status(Topic.NIGHT, "Resumed after a gap of 25 s.")
    assert night.corrections() == {2: "N1"} and night.state() == "finished"
    samples_uv = stored_signal(night)
    assert samples_uv[:3].tolist() == [9.0, 15.5625, -0.46875]
    assert np.flatnonzero(np.isnan(samples_uv)).tolist() == list(range(3500, 6000))


def test_a_night_of_format_1_can_be_resumed(folder):
    record(folder, signal(30), after_s=120, profile="test")
    assert StoredNight(folder).final_count() == 5


def test_a_running_night_shows_its_live_verdict_until_the_final_one(tmp_path):
    with closing(Monitor(tmp_path)) as monitor:
        night = StoredNight(tmp_path)
        assert (night.epochs(), night.duration_s(), night.spectra().shape) == ([], 0, (0, 151))
        assert np.isnan(night.samples(0, 1)[0]).all()
        monitor.push(signal(90))
        wait_until(lambda: night.epoch_count() == 3)
        assert night.final_count() == 2 and night.epochs(1)[0] == monitor.heard.finals[1]
        assert night.epochs(2)[0].stage == night.epochs(2)[0].live_stage
        assert np.array_equal(night.spectra(2), night.spectra()[2:])


def test_corrections_stay_apart_from_the_model_while_the_night_runs(tmp_path):
    with closing(Monitor(tmp_path)) as monitor:
        monitor.push(signal(60))
        night = StoredNight(tmp_path)
        wait_until(lambda: night.epoch_count() == 2)
        for index, stage in ((1, "N3"), (0, "?"), (1, "REM")):
            night.correct(index, stage)
        monitor.push(signal(30))
    assert night.epochs() == monitor.heard.finals
    assert night.labels().tolist() == [-1, 4, label_of(monitor.heard.finals[2].stage)]


def test_undo_brings_back_the_correction_before(folder):
    night = StoredNight(folder)
    night.correct(np.int64(2), "REM")
    assert (night.undo(), night.corrections()) == (2, {2: "N1"})
    assert (night.undo(), night.undo(), night.corrections()) == (2, None, {})


@pytest.mark.parametrize(("index", "stage"), [(3, "W"), (-1, "W"), (0, "N4")])
def test_an_impossible_correction_is_refused(folder, index, stage):
    with pytest.raises(EdgesleepError, match="cannot be scored"):
        StoredNight(folder).correct(index, stage)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 2", "format 2, newer .* Upgrade"),
        ("PRAGMA application_id = 7", "not a night's database"),
        ("DROP TABLE spectra", "damaged"),
        ("DELETE FROM night", "damaged"),
        ("UPDATE night SET info = '[]'", "damaged"),
        ("UPDATE night SET info = replace(info, '\"plus\": [1]', '\"plus\": [5]')", "damaged"),
        ("UPDATE epochs SET stage = 'N5'", "'N5' is no stage"),
        ("UPDATE epochs SET epoch = 1e12 WHERE epoch = 2", "damaged"),
        ("UPDATE spectra SET power = x'00000000'", "damaged"),
    ],
)
def test_a_damaged_or_newer_database_gets_a_clear_message(folder, damage, message):
    sql(folder, damage)
    with pytest.raises(EdgesleepError, match=message):
        read_all(folder)


@given(name=st.sampled_from(["night.sqlite", "signal.bdf"]), at=st.floats(0, 1), cut=st.booleans())
def test_damaged_bytes_never_give_a_traceback(tmp_path_factory, name, at, cut):
    folder = shutil.copytree(FORMAT_1, tmp_path_factory.mktemp("damaged") / "night")
    content = (folder / name).read_bytes()
    at = int(len(content) ** at)  # mostly in the headers
    (folder / name).write_bytes(content[:at] + (b"" if cut else b"9" * 4 + content[at + 4 :]))
    try:
        assert len(read_all(folder)) <= 9000
    except EdgesleepError as error:
        assert str(folder) in str(error)


def test_a_signal_file_that_was_cut_short_says_so(folder):
    assert StoredNight(folder).recording().notes == ()
    os.truncate(folder / "signal.bdf", 25_000)
    assert "cut short, at 40 s" in StoredNight(folder).recording().notes[0]


def test_what_is_no_night_is_named_as_such(tmp_path):
    for path, cause in ((tmp_path, "no night.sqlite"), (tmp_path / "x", "no such folder")):
        with pytest.raises(EdgesleepError, match=cause):
            StoredNight(path)
    with pytest.raises(EdgesleepError, match="no night in"):
        newest_night()
