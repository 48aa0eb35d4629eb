import os
import resource
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import StoredNight, writer
from edgesleep.nights.store import write_queue as backlog
from tests.nights.store.recorded import Monitor, record, signal, stored_signal
from tests.waiting import wait_until

# Records, as fast as it can, and tells each epoch as it is reported.
RECORDER = """
import os, sys
from pathlib import Path
from edgesleep.nights.store import writer
from tests.nights.store.recorded import Monitor, signal
writer.TIMEOUT_S = 120  # the machine may be busy
monitor = Monitor(Path(sys.argv[1]))
monitor.heard.on_step = lambda step: os.write(1, f"{step.live.index} {step.live.stage}\\n".encode())
while True:
    monitor.push(signal(2000), size=20)
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(backlog, "RETRY_S", 0.02)


@contextmanager
def no_file_may_exceed(size):
    """The kernel then cuts writes short and fails them, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def wait_for_the_disk(monitor):
    wait_until(lambda: monitor.writer._queue.empty and not monitor.writer._queue.fault)


@pytest.mark.filterwarnings("ignore:.*data records")  # killed between a record and its count
def test_kill_9_loses_no_reported_epoch_and_the_night_resumes(tmp_path):
    command, root = [sys.executable, "-c", RECORDER, tmp_path], Path(__file__).parents[3]
    for epochs in (1, 4, 9):
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root) as process:
            lines = [process.stdout.readline() for _ in range(epochs)]
            process.kill()
            reported = [line.split() for line in lines + process.stdout.readlines()]
        night = StoredNight(tmp_path)
        stored = {str(epoch.index): epoch.live_stage for epoch in night.epochs()}
        assert all(stored[index] == stage for index, stage in reported)
        assert night.state() == "interrupted"
        heard_s = 30 * (int(reported[-1][0]) + 1)
        assert edfio.read_bdf(tmp_path / "signal.bdf").signals[0].data.size >= 100 * heard_s
        assert mne.io.read_raw_bdf(tmp_path / "signal.bdf", verbose="error").duration >= heard_s


def test_signal_is_synced_within_seconds_between_epochs(tmp_path, monkeypatch):
    synced_bytes, fsync = [0], os.fsync

    def spy(descriptor):
        fsync(descriptor)
        if (path := tmp_path / "signal.bdf").exists():
            synced_bytes.append(path.stat().st_size)

    monkeypatch.setattr(os, "fsync", spy)
    with closing(Monitor(tmp_path)) as monitor:
        for second in range(1, 20):
            monitor.push(signal(1), size=20)
            wait_for_the_disk(monitor)
            assert second - max(0, synced_bytes[-1] - 768) / 600 <= 2


@pytest.mark.parametrize("size", [0, 70_000])
def test_staging_outlasts_a_full_disk_and_nothing_is_lost(tmp_path, size):
    samples_uv = signal(390)
    with no_file_may_exceed(size):
        monitor = Monitor(tmp_path)
        monitor.push(samples_uv[:, :30_000])
    assert len(monitor.heard.finals) == 9
    assert [(s.label, s.level) for s in monitor.heard.statuses[-1:]] == [("disk", "fault")]
    wait_for_the_disk(monitor)
    monitor.push(samples_uv[:, 30_000:])
    monitor.close()
    night = StoredNight(tmp_path)
    assert monitor.heard.statuses[-1].text == "" and night.epochs() == monitor.heard.finals
    assert np.allclose(stored_signal(night), samples_uv[0], atol=0.02)
    assert "fault" in [event.status.level for event in night.events()]


def test_signal_that_memory_cannot_hold_becomes_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_SIGNAL_BYTES", 50_000)
    samples_uv = signal(390)
    with closing(Monitor(tmp_path)) as monitor:
        with no_file_may_exceed(0):
            monitor.push(samples_uv[:, :30_000])
        assert "being lost" in monitor.heard.statuses[-1].text
        wait_for_the_disk(monitor)
        monitor.push(samples_uv[:, 30_000:])
    found_uv = stored_signal(StoredNight(tmp_path))
    assert np.isnan(found_uv[8000:30_000]).all()
    assert np.allclose(found_uv[30_000:], samples_uv[0, 30_000:], atol=0.02)
    assert "could not be kept" in monitor.heard.statuses[-1].text
    assert StoredNight(tmp_path).epochs() == monitor.heard.finals


def test_a_night_that_ends_on_a_full_disk_says_so_and_keeps_its_start(tmp_path):
    monitor = Monitor(tmp_path)
    monitor.push(signal(60))
    with (
        no_file_may_exceed(37_000),
        pytest.raises(EdgesleepError, match=r"not be saved.* stops after \d of \d+ min"),
    ):
        monitor.push(signal(60))
        monitor.close()
    assert edfio.read_bdf(tmp_path / "signal.bdf").duration == 60
    assert StoredNight(tmp_path).epoch_count() >= 2
    assert record(tmp_path, signal(5), after_s=130).writer.resumed


def test_a_disk_that_hangs_does_not_hold_up_staging(tmp_path, monkeypatch):
    answers, fsync = threading.Event(), os.fsync
    with closing(Monitor(tmp_path)) as monitor:
        monkeypatch.setattr(writer, "TIMEOUT_S", 0.01)
        monkeypatch.setattr(os, "fsync", lambda fd: answers.wait(120) and fsync(fd))
        monitor.push(signal(30))
        monkeypatch.setattr(writer, "TIMEOUT_S", 120)  # only the first epoch waits at all
        monitor.push(signal(270))
        assert len(monitor.heard.finals) == 9 and "slow" in monitor.heard.statuses[-1].text
        answers.set()
    assert StoredNight(tmp_path).epochs() == monitor.heard.finals
