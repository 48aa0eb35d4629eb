"""A BrainFlow board as a live source."""

import contextlib
import difflib
import platform
import time
import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Channel
from edgesleep.sources.counters import GANGLION_MAX_COUNT, BoardCounter, Counter
from edgesleep.sources.live.source import SampleBatch, SourceInfo, SourceLost
from edgesleep.sources.units import microvolts_per
from edgesleep.wall_clock import uptime_s

# The losses of other boards are found from their timestamps alone.
_COUNTERS = {
    "synthetic": BoardCounter(Counter()),
    "cyton": BoardCounter(Counter()),
    "cyton-daisy": BoardCounter(Counter(step=2)),
    # Firmware 2 adds a packet 0, which then counts as a harmless step back.
    "ganglion": BoardCounter(Counter(GANGLION_MAX_COUNT), in_pairs=True),
    "ganglion-native": BoardCounter(Counter(GANGLION_MAX_COUNT), in_pairs=True),
}
_WIRED_BY_HAND = ("cyton", "cyton-daisy", "pieeg")
_RELAYS = ("playback-file", "streaming")  # these pass on the samples of a master board
_ALIASES = {"playback": "playback-file", "daisy": "cyton-daisy", "athena": "muse-s-athena"}

_BUFFER_S = 300  # how long reading may stall; BrainFlow's default would take over 100 MB
_READ_S = 30


def load_brainflow() -> ModuleType:
    """BrainFlow's `board_shim`, with its native library proven to load."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its use of pkg_resources
            shim = import_module("brainflow.board_shim")
            shim.BoardShim.disable_board_logger()  # it would write across the screen
    except ImportError as error:
        package = "'setuptools<81'" if error.name == "pkg_resources" else "brainflow"
        raise EdgesleepError(
            f"BrainFlow does not load: {error}. Run: pip install {package}"
        ) from None
    except OSError as error:
        raise EdgesleepError(
            f"BrainFlow's native library does not load on this {platform.machine()} machine "
            f"({error}).\nIts wheel is built for x86-64, so on a Jetson or a Raspberry Pi build it "
            "from source (for a Muse, with libdbus-1-dev and `tools/build.py --ble`): "
            "https://brainflow.readthedocs.io/en/stable/BuildBrainFlow.html\n"
            "Or do without BrainFlow: run `edgesleep monitor --lsl`, and beside it `edgesleep "
            "bridge --port DEVICE` for a Cyton, or `edgesleep bridge --osc --network` for a Muse "
            "with the app Mind Monitor."
        ) from None
    return shim


class BrainFlowBoard:
    """A board. `options` are fields of BrainFlowInputParams, and `config` holds its commands."""

    def __init__(self, board: str, options: Mapping[str, str], *, unit: str | None = None) -> None:
        self._shim = load_brainflow()
        self._name, self._id = _board_called(self._shim, board)
        options = dict(options)
        self._commands = options.pop("config", "").split()
        self._master, self._master_id = self._name, self._id
        if self._name in _RELAYS:
            if "master_board" not in options:
                raise EdgesleepError(
                    f"The {self._name} board needs the name of the board that made the samples. "
                    "For example, add: --board-option master_board=cyton"
                )
            self._master, self._master_id = _board_called(self._shim, options["master_board"])
            options["master_board"] = str(self._master_id)
        self._params = _input_params(self._shim, options)
        if self._name == "playback-file" and not Path(self._params.file).is_file():
            raise EdgesleepError(
                f'There is no file "{self._params.file}" to play back. '
                "Name one with: --board-option file=PATH"
            )
        self._layout = self._shim.BoardShim.get_board_descr(self._master_id)
        self._rows = self._layout.get("eeg_channels") or self._layout.get("exg_channels")
        if not self._rows:
            raise EdgesleepError(f"The {self._master} board has no EEG channels. Choose another.")
        self._scale = microvolts_per(unit or "uV")
        self._counter, self._last_count = _COUNTERS.get(self._master), np.nan
        self._board: Any = None
        self._streaming = False

    def find(self) -> SourceInfo:
        self._prepare()
        labels = self._layout.get("eeg_names", "").split(",")
        if len(labels) != len(self._rows) or not all(labels):
            labels = [f"ch{index}" for index in range(len(self._rows))]
        return SourceInfo(
            self._name,
            f"BrainFlow {metadata.version('brainflow')}, board {self._master_id}",
            tuple(Channel(label, float(self._layout["sampling_rate"])) for label in labels),
            self._counter.plain if self._counter else None,
            labels_are_defaults=self._master in _WIRED_BY_HAND,
        )

    def connect(self) -> None:
        """A board that has gone quiet comes back only in a new session."""
        if self._streaming:
            with contextlib.suppress(self._shim.BrainFlowError):
                if self._board.get_board_data_count():
                    return
            self.close()
        self._prepare()
        with self._asking():
            for command in self._commands:
                self._board.config_board(command)
            self._board.start_stream(_BUFFER_S * self._layout["sampling_rate"])
        self._streaming = True

    def read(self) -> SampleBatch | None:
        if not self._streaming:
            return None
        with self._asking():
            rows = self._board.get_board_data(_READ_S * self._layout["sampling_rate"])
        if not rows.shape[1]:
            return None
        # Timestamps are read off the wall clock, which a device with no battery sets late.
        timestamps_s = rows[self._layout["timestamp_channel"]] - (time.time() - uptime_s())
        samples_uv = (rows[self._rows] * self._scale).astype(np.float32)
        if not self._counter:
            return SampleBatch(samples_uv, timestamps_s)
        numbers = rows[self._layout["package_num_channel"]].copy()
        counts, self._last_count = self._counter.unpaired(numbers, self._last_count), numbers[-1]
        return SampleBatch(samples_uv, timestamps_s, counts)

    def close(self) -> None:
        board, self._board, self._streaming = self._board, None, False
        if board:
            with contextlib.suppress(self._shim.BrainFlowError):
                board.release_session()

    def _prepare(self) -> None:
        if self._board is None:
            self._board = self._shim.BoardShim(self._id, self._params)
            with self._asking():
                self._board.prepare_session()

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except self._shim.BrainFlowError as error:
            self.close()
            code = self._shim.BrainFlowExitCodes(error.exit_code).name
            advice = (
                "Give what it needs with --board-option, such as serial_port=/dev/ttyUSB0."
                if code == "INVALID_ARGUMENTS_ERROR"
                else "Check that it is on and in range, and its --board-option values."
            )
            if self._name == "muse-s":
                advice += " A Muse S Athena is another board: muse-s-athena."
            raise SourceLost(f"The {self._name} board does not answer ({code}). {advice}") from None


def _board_called(shim: ModuleType, text: str) -> tuple[str, int]:
    """Our name and BrainFlow's id for `cyton-daisy`, `CYTON_DAISY_BOARD` or `2`."""

    def plain(name: str) -> str:
        return name.lower().replace("_", "-").replace("+", "-").replace("-board", "")

    ids = {plain(board.name): board.value for board in shim.BoardIds if board.name != "NO_BOARD"}
    wanted = _ALIASES.get(plain(text), plain(text))
    for name, board_id in ids.items():
        if wanted.replace("-", "") == name.replace("-", "") or text == str(board_id):
            return name, board_id
    if "athena" in wanted and "muse-s-athena" not in ids:
        raise EdgesleepError(
            "The Muse S Athena needs BrainFlow 5.22.1 or later. Run: pip install -U brainflow"
        )
    closest = difflib.get_close_matches(wanted, ids)
    choices = f"Closest: {', '.join(closest)}" if closest else f"It has {', '.join(sorted(ids))}"
    raise EdgesleepError(f'BrainFlow has no board "{text}". {choices}.')


def _input_params(shim: ModuleType, options: Mapping[str, str]) -> Any:
    params = shim.BrainFlowInputParams()
    for key, text in options.items():
        if key not in vars(params):
            known = ", ".join(sorted([*vars(params), "config"]))
            raise EdgesleepError(f'BrainFlow has no option "{key}". It has {known}.')
        try:
            setattr(params, key, type(getattr(params, key))(text))
        except ValueError:
            raise EdgesleepError(
                f'The option {key} must be a whole number, not "{text}".'
            ) from None
    return params
