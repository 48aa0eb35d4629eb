"""`edgesleep emulate`: play a recording as a Cyton on a pseudo-terminal."""

import argparse
import shlex
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.cli.options import staging as options
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say

if TYPE_CHECKING:
    from edgesleep.sources.recording import Recording


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a recording")
    parser.add_argument("--board", choices=("cyton", "cyton-daisy"), help="default: cyton")
    parser.add_argument(
        "--speed", metavar="N|max", type=options.speed, default=1.0, help="default: 1, real time"
    )
    options.add_signal_options(parser)


def run(args: argparse.Namespace) -> None:
    from edgesleep.sources.files.opening import open_recording
    from edgesleep_bridge.cyton import Cyton
    from edgesleep_bridge.emulator import Emulator, packets_of

    recording = open_recording(args.file, unit=args.unit, rate_hz=args.rate)
    board = Cyton(daisy=args.board == "cyton-daisy")
    indices = _channels_to_play(recording, args, inputs=len(board.labels))
    for note in recording.notes_on(indices):
        say(note)
    packets = packets_of(recording, indices, board)
    with closing(Emulator(packets, daisy=board.daisy, speed=args.speed)) as emulator:
        print(emulator.port, flush=True)
        labels = ",".join(recording.channels[i].label.replace(",", " ") for i in indices)
        say(
            f"Playing {recording.name} as a {board.name}. To publish it, run:\n"
            f"  edgesleep bridge --port {emulator.port} --labels={shlex.quote(labels)}"
        )
        emulator.run(threading.Event())
    say("The recording has ended.")


def _channels_to_play(
    recording: "Recording", args: argparse.Namespace, *, inputs: int
) -> Sequence[int]:
    """All of them where they fit and none is chosen; otherwise those that `replay` would read."""
    from edgesleep.montage.choice import choose_montage

    if len(recording.channels) <= inputs and args.eeg is None and args.eog is None:
        return range(len(recording.channels))
    montage = choose_montage(recording.channels, args.eeg, args.eog, source=recording.name)
    if len(montage.electrodes) > inputs:
        raise EdgesleepError(
            f"The montage has {len(montage.electrodes)} electrodes, and the board {inputs} inputs. "
            "Choose fewer with --eeg and --eog; --board cyton-daisy has 16."
        )
    return montage.electrodes
