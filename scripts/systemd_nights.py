"""What scripts/test_systemd.sh runs inside its own kernel. The signal is simulated."""

import fcntl
import itertools
import os
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from edgesleep.nights.store import StoredNight, list_nights, nights_folder
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.simulator import simulated_night, simulated_stages
from edgesleep.staging.profiles import load_profile
from edgesleep.wall_clock import is_set

HOME = Path.home()
UNITS = HOME / ".config/systemd/user"
EDGESLEEP = (sys.executable, "-m", "edgesleep")
SCORED = "scored"  # the night that the profile learns from


def run(*words: object) -> str:
    return subprocess.run([*map(str, words)], check=True, stdout=subprocess.PIPE, text=True).stdout


def unit(name: str, fact: str = "ActiveState") -> str:
    return run("systemctl", "--user", "show", "--value", "-p", fact, f"edgesleep-{name}").strip()


def expect(what: str, holds: Callable[[], object], timeout_s: float = 300) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not holds():
        if time.monotonic() > deadline_s:
            sys.exit(f"FAILED: {what}")
        time.sleep(1)
    print(f"ok  {datetime.now():%Y-%m-%d %H:%M:%S}  {what}")


def set_clock(local: str) -> None:
    time.clock_settime(time.CLOCK_REALTIME, datetime.fromisoformat(local).timestamp())


def unset_clock() -> None:
    time.clock_settime(time.CLOCK_REALTIME, time.monotonic() + 1)


def nights() -> list[StoredNight]:
    return [StoredNight(folder) for folder in list_nights() if folder.name != SCORED]


def recording() -> list[StoredNight]:
    return [night for night in nights() if night.state() == "running" and night.epoch_count()]


def install() -> None:
    night = simulated_night()
    chunks = list(itertools.islice(night.read([0]), 240))
    eeg = edfio.EdfSignal(np.hstack([c[0] for c in chunks]), 100, physical_dimension="uV")
    edfio.Edf([eeg]).write("simulated.edf")
    run(*EDGESLEEP, "profile", "ada", "--create")
    scored = nights_folder() / SCORED
    run(*EDGESLEEP, "replay", "simulated.edf", "--eeg", 0, "--profile", "ada", "--out", scored)
    for index, stage in enumerate(simulated_stages()[:240]):
        StoredNight(scored).correct(index, stage)
    monitor = "--monitor=--lsl --eeg 0 --eog none --wake 07:00 --wake-command 'touch rang'"
    run(*EDGESLEEP, "service", monitor, "--bridge=--port port", "--profile=ada", "--out", UNITS)
    (UNITS / "service.d").mkdir()
    (UNITS / "service.d/log.conf").write_text("[Service]\nStandardOutput=append:%h/units.log\n")


def boot() -> None:
    """Start what a Jetson would have: loopback, an amplifier, and the user's systemd."""
    up = struct.pack("16sH22x", b"lo", 0x1)
    fcntl.ioctl(socket.socket(), 0x8914, up)  # SIOCSIFFLAGS
    emulator = subprocess.Popen([*EDGESLEEP, "emulate", "simulated.edf"], stdout=subprocess.PIPE)
    assert emulator.stdout
    Path("port").unlink(missing_ok=True)
    Path("port").symlink_to(emulator.stdout.readline().decode().strip())
    for folder in ("/run/systemd/system", "/run/user/0"):
        Path(folder).mkdir(mode=0o700, parents=True)
    Path("/sys/fs/cgroup/user").mkdir()
    unset_clock()
    join = "echo $$ > /sys/fs/cgroup/user/cgroup.procs; exec /lib/systemd/systemd --user"
    subprocess.Popen(["sh", "-c", join])
    expect("systemd runs", Path("/run/user/0/systemd/private").exists)


def first() -> None:
    install()
    boot()
    timers = [path.name for path in UNITS.glob("*.timer")]
    run("systemctl", "--user", "enable", "--now", *timers)
    expect("with no time, a night begins in 1970", lambda: recording() and not is_set(time.time()))
    killed = unit("monitor", "MainPID")
    os.kill(int(killed), 9)
    expect("a killed monitor restarts", lambda: unit("monitor", "MainPID") not in (killed, "0"))
    expect("it resumes the night", lambda: recording() and len(nights()) == 1)

    monitor = unit("monitor", "MainPID")
    set_clock("2026-03-03T06:59:30")
    expect("the night gets its date", lambda: nights()[0].info.start.year == 2026)
    expect("the alarm rings", Path("rang").exists)
    expect("the same monitor still runs", lambda: unit("monitor", "MainPID") == monitor, 0)
    expect(
        "the profile learns", lambda: load_profile("ada").learnt or load_profile("ada").tried, 900
    )

    set_clock("2026-03-03T08:59:50")
    expect("monitor and bridge stop", lambda: unit("monitor") == unit("bridge") == "inactive")
    (night,) = nights()
    start = open_recording(night.folder / "signal.bdf").start
    expect("the folder has the date", lambda: night.name.startswith("2026-03-03_08"), 0)
    expect("so has the signal file", lambda: start == night.info.start.replace(microsecond=0), 0)

    set_clock("2026-03-03T21:59:50")
    expect("the next night begins", lambda: recording() and len(nights()) == 2)
    print("ok  the power is cut")


def second() -> None:
    boot()
    expect("with no time, the night resumes", lambda: recording() and not is_set(time.time()))
    set_clock("2026-03-03T22:20:00")
    expect("the break gets its true length", lambda: nights()[1].duration_s() > 19 * 60)
    expect("it is still one night", lambda: recording() and len(nights()) == 2)
    unset_clock()
    time.sleep(5)
    set_clock("2026-03-04T12:00:00")
    expect("a step to noon stops the monitor", lambda: unit("monitor") == "inactive")
    time.sleep(20)
    expect("it stays stopped", lambda: unit("monitor") == "inactive" and not recording(), 0)


if __name__ == "__main__":
    if "User Mode Linux" not in Path("/proc/cpuinfo").read_text():
        sys.exit("This sets the clock. Run it only through scripts/test_systemd.sh.")
    os.chdir(HOME)
    os.environ.update(TZ="EST5", XDG_RUNTIME_DIR="/run/user/0")
    time.tzset()
    {"first": first, "second": second}[sys.argv[1]]()
