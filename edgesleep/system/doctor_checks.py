"""The checks of `edgesleep doctor`. Each says what it did, or raises an error with the fix."""

import grp
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.extras import install_advice, missing_packages
from edgesleep.messages import say
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.store import nights_folder
from edgesleep.signals import Channel
from edgesleep.sources.live.brainflow_board import BrainFlowBoard
from edgesleep.sources.live.lsl_library import MACHINE_CONFIG, config_file
from edgesleep.sources.live.lsl_outlet import Outlet
from edgesleep.sources.live.lsl_source import LslSource
from edgesleep.sources.live.serial_ports import JOIN_DIALOUT, usb_ports
from edgesleep.sources.live.source import SourceLost
from edgesleep.sources.simulator import simulated_night
from edgesleep.staging.backends import has_gpu, require_agreement
from edgesleep.staging.model import Model, load_model
from edgesleep.staging.model_files import weights_path
from edgesleep.staging.pipeline import Pipeline
from edgesleep.wall_clock import CLOCK_ADVICE, is_set

_EPOCHS = 20
_TIMEOUT_S = 20.0
_NIGHT_BYTES = 8 * 250 * 3 * 10 * 3600  # 8 channels at 250 Hz in 24 bits, for 10 hours

# It runs in a process of its own, as the runtime never imports torch.
_LEARNING_STEP = """
import torch, edgesleep_training.cli.personalize
torch.nn.LSTM(2, 2)(torch.ones(3, 2))[0].sum().backward()
print(torch.__version__)
"""

T = TypeVar("T")


def cpu(model: Model) -> str:
    _, epoch_ms = _stage(model)
    return f"Staged {_EPOCHS} simulated epochs with {model.path.name}, {epoch_ms:.1f} ms each."


def gpu(reference: Model, name: str, *, insist: bool) -> str:
    if not (insist or has_gpu()):
        raise EdgesleepError("This machine has no NVIDIA driver. The CPU is enough.")
    found, epoch_ms = _stage(load_model(reference.path, name, on_message=say))
    difference = require_agreement(found, _stage(reference)[0])
    return f"The same epochs, within {difference:.0e} of the CPU, {epoch_ms:.1f} ms each."


def lsl() -> str:
    name = f"edgesleep-doctor-{uuid.uuid4().hex[:8]}"
    sent_uv = np.array([[12.5], [-40.0]], np.float32)
    channels = [Channel("A", 100), Channel("B", 100)]
    config = config_file()
    fix = "Let the firewall pass ports 16571 to 16604 on this machine itself."
    if config != MACHINE_CONFIG:
        fix += f" Also check {config}."
    with (
        closing(Outlet(name, channels, source_id=name, kind="Test")) as outlet,
        closing(LslSource(name)) as source,
    ):
        info = _wait_for(source.find, f"A stream on this machine cannot be found. {fix}")
        mute = f"A stream on this machine delivers nothing. {fix}"
        source.connect()
        # The outlet learns of a receiver a moment later, and keeps nothing for it until then.
        _wait_for(lambda: outlet.has_consumers() or None, mute)
        outlet.push(sent_uv)
        batch = _wait_for(source.read, mute)
    if not np.array_equal(batch.samples_uv, sent_uv):
        raise EdgesleepError("Samples came back changed. Reinstall pylsl, and unset PYLSL_LIB.")
    return f"A sample made the round trip ({info.driver})."


def brainflow() -> str:
    with closing(BrainFlowBoard("synthetic", {})) as board:
        driver = board.find().driver.partition(",")[0]
        board.connect()
        _wait_for(board.read, "Its synthetic board gives no samples. Reinstall brainflow.")
    return f"Read its synthetic board ({driver})."


def serial_ports() -> str:
    """Asks the kernel without opening a port, as opening one restarts some boards."""
    ports = usb_ports()
    if barred := [port for port in ports if not os.access(port, os.R_OK | os.W_OK)]:
        raise EdgesleepError(f"You may not use {_listed(barred)}. {JOIN_DIALOUT}")
    if not ports:
        advice = "" if _may_dial_out() else f" You could not use one yet. {JOIN_DIALOUT}"
        raise EdgesleepError(f"No USB serial port is plugged in; the bridge needs one.{advice}")
    return f"You may read and write {_listed(ports)}."


def disk() -> str:
    folder = nights_folder()
    fix = "or keep nights elsewhere with `monitor --out` or XDG_DATA_HOME."
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(bytes(4096))
            os.fsync(file.fileno())
        free_bytes = shutil.disk_usage(nearest).free
    except OSError as error:
        raise EdgesleepError(
            f"Cannot write to {folder}: {error.strerror}. Fix that, {fix}"
        ) from None
    room = f"{folder} has {free_bytes / 1e9:.1f} GB free"
    if free_bytes < _NIGHT_BYTES:
        raise EdgesleepError(f"{room}, too little for a night. Free some space, {fix}")
    return f"{room}: {free_bytes // _NIGHT_BYTES} nights of 8 channels at 250 Hz."


def clock() -> str:
    now_s = time.time()
    shown = time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(now_s))
    if not is_set(now_s):
        raise EdgesleepError(f"The clock says {shown}, so no alarm can ring. {CLOCK_ADVICE}")
    return f"It is {shown}. The alarm and the service go by this time."


def learning(model: Model) -> str:
    check_learning_files(model)
    command = [sys.executable, "-c", _LEARNING_STEP]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        cause = (result.stderr.strip().splitlines() or [f"status {result.returncode}"])[-1]
        raise EdgesleepError(f"A training step failed: {cause}. Install torch again.")
    return f"A training step ran on torch {result.stdout.strip()}, so `personalize` can run."


def check_learning_files(model: Model) -> None:
    """The quick part of `learning`: are the packages and the model's weights there?"""
    if missing := missing_packages("train"):
        raise EdgesleepError(
            f"`personalize` needs the train extra: {missing[0]} is not installed. "
            f"{install_advice('train')}"
        )
    if not (weights := weights_path(model.path)).is_file():
        raise EdgesleepError(
            f"`personalize` needs the model's weights. Copy {weights.name} to {weights.parent}."
        )


def _stage(model: Model) -> tuple[np.ndarray, float]:
    """The probabilities of some epochs, and the milliseconds that each took."""
    night = simulated_night()
    montage = Montage(Derivation((0,)), Derivation((1,)))
    chunks = list(islice(night.read(montage.electrodes), _EPOCHS))  # an epoch each
    pipeline = Pipeline(night.channels, montage, model)
    started_s = time.perf_counter()
    probabilities = np.array([s.final.probabilities for s in pipeline.run(chunks) if s.final])
    epoch_ms = 1000 * (time.perf_counter() - started_s) / _EPOCHS
    if model.backend.fault:
        raise EdgesleepError(f"{model.backend.fault} Use --backend cpu.")
    if not np.isfinite(probabilities).all():
        raise EdgesleepError(f"{model.path} gives no stage for a clean signal. Export it again.")
    return probabilities, epoch_ms


def _wait_for(attempt: Callable[[], T | None], failure: str) -> T:
    deadline_s = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline_s:
        with suppress(SourceLost):
            if (result := attempt()) is not None:
                return result
        time.sleep(0.05)
    raise EdgesleepError(failure)


def _may_dial_out() -> bool:
    with suppress(KeyError):  # a system without the group has other rules
        return os.geteuid() == 0 or grp.getgrnam("dialout").gr_gid in os.getgroups()
    return True


def _listed(ports: list[Path]) -> str:
    return ", ".join(map(str, ports))
