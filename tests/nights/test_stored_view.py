from contextlib import closing

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.nights.lights import LightsMark
from edgesleep.nights.store import StoredNight, writer
from edgesleep.nights.stored_view import StoredFeed
from edgesleep.stages import label_of
from edgesleep.status import Status, Topic
from edgesleep.ui.app import NightApp
from tests.nights.store.recorded import Monitor, record, signal
from tests.ui.screens import drive, sees
from tests.waiting import wait_until


def statuses(view):
    return {status.label: status.level for status in view.statuses()}


def test_a_watcher_keeps_up_with_a_running_night_until_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "TIMEOUT_S", 120)  # a busy disk would add its own status
    samples_uv = signal(180)
    with closing(Monitor(tmp_path)) as monitor:
        monitor.night.statuses.report(Status(Topic.SOURCE, "connected"))
        monitor.push(samples_uv[:, :6000])
        feed = StoredFeed(StoredNight(tmp_path))

        def caught_up_to(elapsed_s):
            feed.catch_up()
            return len(feed.view.history().labels) == elapsed_s // 30

        wait_until(lambda: caught_up_to(60))
        assert not feed.view.closed and statuses(feed.view) == {"model": "info", "source": "info"}
        monitor.night.statuses.report(Status(Topic.ALARM, "It could not ring.", "warning"))
        monitor.push(samples_uv[:, 6000:])
    assert caught_up_to(180) and feed.view.closed
    assert statuses(feed.view) == {"model": "info", "alarm": "warning"}
    history = feed.view.history()
    assert history.labels.tolist() == [label_of(epoch.stage) for epoch in monitor.heard.finals]
    assert np.isfinite(history.power_db).all()
    assert feed.view.elapsed_s == pytest.approx(180)
    np.testing.assert_allclose(feed.view.traces()[0], samples_uv[0, -800:], atol=0.1)


def test_a_night_whose_monitor_died_is_shown_as_a_fault(tmp_path, monkeypatch):
    record(tmp_path, signal(30))
    monkeypatch.setattr(StoredNight, "state", lambda _: "interrupted")
    feed = StoredFeed(StoredNight(tmp_path))
    feed.catch_up()
    assert feed.view.closed and statuses(feed.view)["monitor"] == "fault"


def test_an_ended_night_gives_no_advice_that_comes_too_late(tmp_path, capsys):
    with closing(Monitor(tmp_path)) as monitor:
        monitor.push(signal(60) * np.nan)
        monitor.night.statuses.report(Status(Topic.SOURCE, "Trying again.", "fault"))
    feed = StoredFeed(StoredNight(tmp_path))
    feed.catch_up()

    async def scenario(pilot):
        screen = await sees(pilot, "ended after", "No stage", "q quit")
        assert not any(text in screen for text in ("Trying", "amplifier", "lights"))

    drive(NightApp(feed.view), scenario)
    assert main(["watch", str(tmp_path)]) == 0
    assert "Trying" not in capsys.readouterr().err


def test_keys_store_the_lights_with_a_running_night(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "TIMEOUT_S", 120)
    with closing(Monitor(tmp_path)) as monitor:
        night, samples_uv = StoredNight(tmp_path), signal(90)
        feed = StoredFeed(night)

        async def scenario(pilot):
            for key, switch, part in (("l", "off", np.s_[:3000]), ("o", "on", np.s_[3000:])):
                monitor.push(samples_uv[:, part], size=3000)
                feed.catch_up()
                await pilot.press(key)
                await sees(pilot, f"lights: {switch} at", "q quit")

        drive(NightApp(feed.view), scenario)
    assert night.lights() == {"off": LightsMark(30, "key"), "on": LightsMark(90, "key")}
