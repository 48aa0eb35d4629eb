import errno
import os
import re
from pathlib import Path

import numpy as np
import psutil
import pytest

from edgesleep import Stager
from edgesleep.cli.main import main
from edgesleep.cli.options.settings import default_path
from edgesleep.nights.store import StoredNight, list_nights
from edgesleep.running import acquisition
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.live import lsl_streams, reconnecting
from edgesleep.sources.timing import timekeeper
from edgesleep.staging.model import load_model
from tests.cli.monitors import csv_rows, monitor_beside, stored_epochs
from tests.sources.live.senders import (
    Sender,
    let_play_linger_until,
    noise_uv,
    unique_name,
    write_cyton_file,
)
from tests.waiting import wait_until


def test_a_real_night_played_over_lsl_gives_the_rows_of_its_replay(data, tmp_path, monkeypatch):
    night, name = str(data / "recordings/ucddb018.edf"), unique_name()
    assert main(["replay", night, "--no-tui", "--csv", str(tmp_path / "replay.csv")]) == 0
    let_play_linger_until(lambda: len(stored_epochs(tmp_path / "night")) == 822, monkeypatch)
    status = monitor_beside(
        lambda: main(["play", night, "--speed", "max", "--name", name]),
        *("--lsl", name, "--duration", 822 * 30, "--csv", tmp_path / "live.csv"),
        *("--out", tmp_path / "night"),
    )
    assert status == 0
    assert len(csv_rows(tmp_path / "live.csv")) == 822
    live, replayed = (
        re.split(r"\b(\d\.\d+)\b", (tmp_path / name).read_text())
        for name in ("live.csv", "replay.csv")
    )
    assert live[::2] == replayed[::2]
    # A difference of 1e-6 can tip the last digit.
    np.testing.assert_allclose(np.float64(live[1::2]), np.float64(replayed[1::2]), atol=1.1e-4)


def test_real_sleep_through_the_playback_board_gives_the_stages_of_the_same_samples(data, tmp_path):
    recording = open_recording(data / "recordings/ucddb018.edf")
    eeg_uv = np.concatenate([chunk[0] for chunk in recording.read([0])])[128 * 7200 :][: 128 * 270]
    as_cyton_uv = np.fft.irfft(np.fft.rfft(eeg_uv), 250 * 270).astype(np.float32) * (250 / 128)
    default_path().parent.mkdir(parents=True)
    default_path().write_text(
        f'brainflow = "playback"\nlabels = ["EEG"]\neog = "none"\nduration = 240\n[board_option]\n'
        f'master_board = "cyton"\nfile = "{write_cyton_file(tmp_path, as_cyton_uv[None])}"'
    )
    assert main(["monitor"]) == 0
    stager = Stager(250)
    expected = [*stager.push(as_cyton_uv[: 250 * 240]), *stager.finish()]
    (night,) = map(StoredNight, list_nights())
    assert [epoch.stage for epoch in night.epochs()] == [epoch.stage for epoch in expected]
    np.testing.assert_allclose(night.samples(0, 240)[0], as_cyton_uv[: 250 * 240], atol=0.1)
    assert "BrainFlow" in night.info.driver


def test_the_synthetic_board_needs_no_other_option(tmp_path, capfd):
    assert main(["monitor", "--brainflow", "synthetic", "--duration", "2"]) == 0
    assert StoredNight(list_nights()[0]).duration_s() == 2
    assert 'receiving "synthetic"' in capfd.readouterr().err


def test_gaps_cost_only_their_own_epochs_and_a_short_one_costs_none(tmp_path, capfd):
    sender = Sender()

    def send():
        for signal_s, gap_s in [(40, 0.05), (59.95, 5), (55, 45), (50, 600), (75, 0)]:
            sender.send(noise_uv(signal_s))
            sender.now_s += gap_s

    assert monitor_beside(send, "--lsl", sender.name, "--duration", 930, "--csv", "-") == 0
    output = capfd.readouterr()
    rows = [line.split(",") for line in output.out.splitlines()[1:]]
    assert [int(row[1]) for row in rows] == list(range(0, 930, 30))
    assert [int(row[0]) for row in rows if row[2] == "?"] == [5, 6, *range(8, 29)]
    assert "? (missing)" in output.err
    assert "short gaps interpolated: 1" in output.err


def test_a_sender_that_stamps_in_milliseconds_is_told_so_and_keeps_its_night(capfd):
    sender, samples_uv = Sender(), noise_uv(60)

    def send():
        wait_until(sender.outlet.have_consumers)
        sender.outlet.push_chunk(samples_uv.T.copy(), [1e6 + 10 * n for n in range(6000)])

    assert monitor_beside(send, "--lsl", sender.name, "--duration", 60) == 0
    messages = capfd.readouterr().err
    assert "in milliseconds" in messages and "no signal" not in messages
    stored_uv = StoredNight(list_nights()[0]).samples(0, 60)[0]
    np.testing.assert_allclose(stored_uv, samples_uv[0], atol=0.1)


def test_twenty_disconnects_leave_each_epoch_in_its_place_and_leak_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(lsl_streams, "_SEARCH_S", 0.7)
    monkeypatch.setattr(timekeeper, "_HOLD_S", 600)  # this sender runs ahead of the clock
    name, night, process, held = unique_name(), tmp_path / "night", psutil.Process(), []

    def send():
        for number in range(21):
            sender = Sender(name, source_id=f"start-{number}", start_s=1000 + 90 * number)
            sender.send(noise_uv(60, seed=number))
            wait_until(lambda: len(stored_epochs(night)) >= 3 * number + 2)  # noqa: B023
            held.append((process.num_threads(), process.num_fds()))
            sender.close()

    assert monitor_beside(send, "--lsl", name, "--out", night, "--duration", 20 * 90 + 60) == 0
    assert [epoch.stage == "?" for epoch in stored_epochs(night)] == [n % 3 == 2 for n in range(62)]
    assert (np.min(held[-6:-1], axis=0) <= np.max(held[:5], axis=0)).all()
    texts = [event.status.text for event in StoredNight(night).events()]
    assert texts.count(f'receiving "{name}"') == 21


def test_a_silent_source_is_shown_and_its_time_passes_as_unknown(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(reconnecting, "SILENCE_S", 1.0)
    monkeypatch.setattr(timekeeper, "_HOLD_S", 0)
    sender = Sender()
    options = ("--lsl", sender.name, "--duration", 60, "--csv", tmp_path / "night.csv")
    assert monitor_beside(lambda: sender.send(noise_uv(52)), *options) == 0
    assert [row["stage"] == "?" for row in csv_rows(tmp_path / "night.csv")] == [False, True]
    assert "source: No samples have come" in capfd.readouterr().err


def test_labels_and_unit_can_be_overridden_and_electrodes_are_judged_in_text(tmp_path, capfd):
    sender = Sender(labels=(), channels=3)
    samples_v = noise_uv(60, channels=3) * np.array([[1e-6], [1e-6], [0]])
    options = ("--labels", "R,L,eye", "--preset", "in-ear", "--eog", "eye", "--unit", "V")
    status = monitor_beside(
        lambda: sender.send(samples_v), "--lsl", sender.name, "--duration", 60, *options
    )
    messages = capfd.readouterr().err
    assert status == 0
    assert "EEG: L - R; EOG: eye" in messages
    assert "electrodes: R, L: ok" in messages
    assert "electrodes: eye: flat. Plug the lead in" in messages


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_csv_that_cannot_be_written_does_not_end_the_night(capfd):
    sender = Sender()
    options = ("--lsl", sender.name, "--duration", 90, "--csv", "/dev/full")
    assert monitor_beside(lambda: sender.send(noise_uv(90)), *options) == 0
    assert len(stored_epochs(list_nights()[0])) == 3
    assert "csv: Cannot write to /dev/full" in capfd.readouterr().err


def test_a_named_pipe_that_nobody_reads_does_not_hold_up_the_night(tmp_path):
    os.mkfifo(pipe := tmp_path / "stages")
    assert main(["monitor", "--brainflow", "synthetic", "--duration", "1", "--csv", str(pipe)]) == 0
    assert StoredNight(list_nights()[0]).duration_s() == 1


def test_a_night_that_the_disk_refuses_is_still_summed_up(monkeypatch, capfd):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("edgesleep.nights.store.files.NightFiles.append", full)
    sender = Sender()
    options = ("--lsl", sender.name, "--duration", 90)
    assert monitor_beside(lambda: sender.send(noise_uv(90)), *options) == 1
    messages = capfd.readouterr().err
    assert ": 3 epochs" in messages
    assert "could not be saved" in messages


def test_a_back_ends_fallback_is_told_and_kept(monkeypatch, capfd):
    model = load_model()
    model.backend.fault = "The GPU failed."
    monkeypatch.setattr("edgesleep.running.settings.ModelSettings.load", lambda _: model)
    assert main(["monitor", "--brainflow", "synthetic", "--duration", "1"]) == 0
    assert "backend: The GPU failed." in capfd.readouterr().err
    assert "backend" in {event.status.label for event in StoredNight(list_nights()[0]).events()}


def test_a_wrong_channel_is_refused_before_anything_is_started_or_lost(tmp_path, capfd):
    sender, table = Sender(), tmp_path / "earlier.csv"
    table.write_text("last night")
    assert main(["monitor", "--lsl", sender.name, "--eeg", "C3", "--csv", str(table)]) == 1
    assert 'no channel "C3"' in capfd.readouterr().err
    assert table.read_text() == "last night"
    assert not list_nights()


def test_with_a_duration_a_stream_that_never_comes_is_given_up(monkeypatch, capfd):
    monkeypatch.setattr(acquisition, "uptime_s", lambda: 20 * os.times().elapsed)
    assert main(["monitor", "--lsl", unique_name(), "--duration", "30"]) == 1
    assert "No signal came in 30 s" in capfd.readouterr().err
    assert not list_nights()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Choose a source"),
        (["--lsl", "--unit", "feet"], "not a unit of voltage"),
        (["--lsl", "--board-option", "timeout=1"], "for a BrainFlow board"),
        (["--lsl", "--csv", "nowhere/night.csv"], "Cannot write to nowhere"),
        (["--lsl", "--out", "night", "--csv", "night/signal.bdf"], "name for a recording"),
        (["--lsl", "--model", "gone.onnx"], "gone.onnx"),
        (["--brainflow", "cyton"], "serial_port="),
        (["--brainflow", "synthetic", "--labels", "," * 16], "has 16"),
    ],
)
def test_a_mistake_gets_one_message_and_no_night(options, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert main(["monitor", *options]) == 1
    assert message in capfd.readouterr().err
    assert not list_nights()
