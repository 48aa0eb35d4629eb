import html
import json
import re
import shlex
from datetime import timedelta

import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight, list_nights, nights_folder
from edgesleep.reports import morning
from edgesleep.running.acquisition import Acquisition
from tests.nights.made_up import START, store_hypnogram
from tests.nights.store.recorded import signal

NIGHT = ("W", 20, "N2", 300)


def run_the_monitor(monkeypatch, signal_s):
    """With BrainFlow's synthetic board, but without waiting for its samples."""
    samples_uv = signal(signal_s, 250).repeat(8, axis=0)
    monkeypatch.setattr(Acquisition, "run", lambda _, night, *limits: night.push(samples_uv))
    assert main(["monitor", "--brainflow", "synthetic", "--eeg", "0"]) == 0


def test_a_night_ends_with_its_report_and_the_trends(monkeypatch, capfd):
    store_hypnogram(nights_folder() / "killed #1", *NIGHT, finished=False)
    run_the_monitor(monkeypatch, 60)
    night, killed = list_nights()
    pages = [night / "report.html", nights_folder() / "trends.html"]
    messages = capfd.readouterr().err
    assert all(str(page) in messages and page.stat().st_mode & 0o777 == 0o600 for page in pages)
    assert "Hypnogram" in pages[0].read_text("utf-8") and (killed / "report.html").is_file()
    trends = pages[1].read_text("utf-8")
    assert 'href="killed%20%231/report.html"' in trends and "it is a test signal" in trends


def test_a_page_that_fails_harms_neither_the_night_nor_the_exit_status(monkeypatch, capfd):
    monkeypatch.setattr(morning, "as_page", lambda *_: 1 / 0)
    run_the_monitor(monkeypatch, 60)
    night = StoredNight(*list_nights())
    assert (night.state(), night.epoch_count()) == ("finished", 2)
    assert "The report could not be written: division by zero" in capfd.readouterr().err


def test_a_check_of_the_electrodes_leaves_no_night(monkeypatch, capfd):
    run_the_monitor(monkeypatch, 20)
    assert not any(nights_folder().iterdir()) and "no night was kept" in capfd.readouterr().err


def test_a_bare_report_passes_over_a_night_without_an_epoch(capfd):
    store_hypnogram(nights_folder() / "night", *NIGHT)
    store_hypnogram(nights_folder() / "stub", "W", 0)
    assert main(["report", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["nights"][0]["name"] == "night"


@pytest.mark.parametrize("nights", [1, 2])
def test_a_file_of_the_users_is_never_replaced(tmp_path, nights):
    (tmp_path / "trends.html").write_text("mine")
    folders = [store_hypnogram(tmp_path / str(number), *NIGHT) for number in range(nights)]
    messages = list(morning.write_pages(folders[0]))
    assert len(messages) == nights and (tmp_path / "trends.html").read_text() == "mine"


def test_new_times_of_the_lights_reach_the_waiting_pages():
    night = store_hypnogram(nights_folder() / "night", *NIGHT)
    list(morning.write_pages(night))
    assert main(["report", "--lights-off", "23:05"]) == 0
    for page in (night / "report.html", nights_folder() / "trends.html"):
        assert "<dd>100.0%</dd>" in page.read_text("utf-8")


def test_the_command_on_an_older_nights_page_changes_that_night():
    older, newer = nights_folder() / "my monday", nights_folder() / "tuesday"
    for days, folder in enumerate((older, newer)):
        store_hypnogram(folder, "W", 20, "N2", 40, start=START + timedelta(days))
    list(morning.write_pages(older))
    page = html.unescape((older / "report.html").read_text())
    command = re.search("<code>edgesleep (report .*)HH:MM</code>", page)[1]
    assert main([*shlex.split(command), f"{START + timedelta(minutes=10):%H:%M}"]) == 0
    assert StoredNight(older).lights()["off"].at_s == 600 and not StoredNight(newer).lights()
