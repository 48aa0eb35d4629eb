"""Live nights of simulated signal, under a system clock that the test sets."""

import time
from datetime import datetime

import pytest

from edgesleep.nights.store import StoredNight, list_nights, open_live_night
from edgesleep.running import clock_watch
from edgesleep.running.clock_watch import ClockWatch, correct_stopped_nights
from edgesleep.running.live import Monitor, catch_up
from edgesleep.running.night import RunningNight
from edgesleep.running.settings import MonitorSettings, SourceSettings
from edgesleep.sources.files.opening import open_recording
from edgesleep.status import StatusBus
from tests.nights.store.recorded import pipeline, signal

BOOT_S = datetime(2026, 3, 2, 23, 0).timestamp()


class Board:
    """A machine that booted at BOOT_S, and believes that it did so at `boot_s`."""

    def __init__(self, monkeypatch, tmp_path):
        self.boot_s, self.uptime_s, self.statuses, self.breaks_s = 0, 120, [], []
        self.boot_id = tmp_path / "boot_id"
        self.boot_id.write_text("first")
        monkeypatch.setattr(clock_watch, "_BOOT_ID", self.boot_id)
        monkeypatch.setattr(clock_watch, "uptime_s", lambda: self.uptime_s)
        monkeypatch.setattr(time, "time", lambda: self.boot_s + self.uptime_s)

    def start(self):
        correct_stopped_nights(None)
        staging, bus = pipeline(), StatusBus(self.statuses.append)
        self.writer = open_live_night(None, staging, source="simulated")
        catch_up(self.writer, staging)
        self.watch = ClockWatch(
            self.writer,
            self.uptime_s,
            default_name=True,
            report=bus.report,
            on_start=lambda start: None,
            on_longer_break=self.breaks_s.append,
        )
        self.night = RunningNight(staging, [self.writer, self.watch], bus)

    def record(self, duration_s):
        self.uptime_s += duration_s
        self.night.push(signal(duration_s))

    def stop(self):
        self.night.close()
        self.watch.finish()


@pytest.fixture
def board(monkeypatch, tmp_path):
    return Board(monkeypatch, tmp_path)


def assert_one_night_with_its_true_date(epochs):
    (folder,) = list_nights()
    night, start = StoredNight(folder), datetime(2026, 3, 2, 23, 2)
    assert (folder.name, night.info.start, night.epoch_count()) == (
        "2026-03-02_2302",
        start,
        epochs,
    )
    assert open_recording(folder / "signal.bdf").start == start
    assert sorted(path.name for path in folder.iterdir()) == ["night.sqlite", "signal.bdf"]


@pytest.mark.parametrize("wrong_s", [0, BOOT_S - 9 * 86_400, BOOT_S + 3600])
def test_a_step_gives_the_running_night_its_true_date(board, wrong_s):
    board.boot_s = wrong_s
    board.start()
    board.record(60)
    assert any("not set" in status.text for status in board.statuses) == (wrong_s == 0)
    board.boot_s = BOOT_S
    board.record(30)
    assert StoredNight(board.writer.folder).info.start_unix_s == BOOT_S + 120
    assert board.statuses[-1].text == "It was set. The night began on 2026-03-02 at 23:02."
    board.stop()
    assert_one_night_with_its_true_date(epochs=3)
    assert all(
        abs(event.unix_s - BOOT_S) < 600 for event in StoredNight(board.writer.folder).events()
    )


def test_a_monitor_that_restarts_after_the_step_resumes_the_night(board):
    board.start()
    board.record(60)
    board.stop()
    board.boot_s = BOOT_S
    board.uptime_s += 30
    board.start()
    board.record(30)
    board.stop()
    assert_one_night_with_its_true_date(epochs=4)


def test_a_clock_that_falls_back_to_1970_is_not_believed(board):
    board.boot_s = BOOT_S
    board.start()
    board.record(30)
    board.boot_s = 0
    board.record(30)
    assert StoredNight(board.writer.folder).info.start_unix_s == BOOT_S + 120
    board.boot_s = BOOT_S
    board.stop()
    assert_one_night_with_its_true_date(epochs=2)


def test_after_a_power_cut_the_step_lengthens_the_break_and_leaves_the_start(board):
    board.boot_s = BOOT_S
    board.start()
    board.record(60)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "edgesleep.nights.store.database.finished_statement", lambda _: ("SELECT 1", [])
        )
        board.night.close()
    board.boot_id.write_text("second")
    board.boot_s, board.uptime_s = 0, 120
    board.start()
    board.record(30)
    board.boot_s = BOOT_S + 600
    board.record(30)
    board.stop()
    assert board.breaks_s == [pytest.approx(540, abs=2)]
    assert [StoredNight(night).info.start_unix_s for night in list_nights()] == [BOOT_S + 120]


@pytest.mark.parametrize(("break_s", "nights"), [(600, 1), (20 * 3600, 2)])
def test_the_monitor_starts_again_when_it_learns_of_a_longer_break(break_s, nights, monkeypatch):
    settings = MonitorSettings(source=SourceSettings(brainflow="synthetic"), duration=0.5)
    Monitor(settings).run()
    real_time, on_samples = time.time, ClockWatch.on_samples

    def stepping(self, chunk):
        monkeypatch.setattr(time, "time", lambda: real_time() + break_s)
        on_samples(self, chunk)

    monkeypatch.setattr(ClockWatch, "on_samples", stepping)
    Monitor(settings).run()
    durations_s = [StoredNight(night).duration_s() for night in list_nights()]
    assert len(durations_s) == nights
    assert (durations_s[0] > break_s) == (nights == 1)
