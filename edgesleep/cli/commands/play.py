"""`edgesleep play`: send a recording as an LSL stream, as an amplifier would."""

import argparse
import math
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.cli.options import staging as options
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.sources.units import microvolts_per

if TYPE_CHECKING:
    from edgesleep.sources.recording import Recording

# A receiver cannot hold an LSL sender back, and loses what it has no room for.
_MAX_SPEED = 1000.0
_MAX_SAMPLES_PER_S = 250_000
_BUFFER_SAMPLES = 2**21
_LINGER_TICKS, _TICK_S = 30, 0.1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a recording")
    parser.add_argument(
        "--speed",
        metavar="N|max",
        type=options.speed,
        default=1.0,
        help=f"times faster than life; max is up to {_MAX_SPEED:g} (default: 1)",
    )
    parser.add_argument("--name", help="the stream's name (default: the file's, less its suffix)")
    parser.add_argument("--no-wait", action="store_true", help="start without a receiver")
    parser.add_argument("--network", action="store_true", help="let other machines find it")
    options.add_signal_options(parser)


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from edgesleep.sources.files.opening import open_recording
    from edgesleep.sources.live.lsl_outlet import Outlet
    from edgesleep.sources.pacing import Playback

    recording = open_recording(args.file, unit=args.unit, rate_hz=args.rate)
    indices = _channels_to_send(recording, args)
    channels = [recording.channels[index] for index in indices]
    rate_hz = channels[0].rate_hz
    speed = args.speed if args.speed < math.inf else min(_MAX_SPEED, _MAX_SAMPLES_PER_S / rate_hz)
    name = args.file.resolve().stem if args.name is None else args.name
    outlet = Outlet(
        name,
        channels,
        source_id=f"edgesleep-play-{name}",
        buffer_s=min(recording.duration_s + 1, _BUFFER_SAMPLES / rate_hz),
        network=args.network,
    )
    with closing(outlet):
        say(f'Stream "{name}": {", ".join(c.label for c in channels)} at {rate_hz:g} Hz.')
        if not args.no_wait:
            say("Waiting for a receiver, such as: edgesleep monitor --lsl")
            while not outlet.wait_for_consumer(0.25):  # short waits, so that Ctrl-C is heard
                pass
        say(f"Sending {recording.duration_s:g} s at {speed:g} times real time.")
        start_s, sent = outlet.clock_s(), 0
        for chunk in Playback(speed).play(recording, indices):
            samples_uv = np.stack([chunk[index] for index in indices])
            outlet.push(samples_uv, start_s + (sent + np.arange(samples_uv.shape[1])) / rate_hz)
            sent += samples_uv.shape[1]
        # Closing drops whatever is still on its way. Ticks, as a stall would use up a deadline.
        for _ in range(_LINGER_TICKS):
            if outlet.has_consumers():
                time.sleep(_TICK_S)


def _channels_to_send(recording: "Recording", args: argparse.Namespace) -> list[int]:
    """A stream has one rate: that of the EEG. It carries all the voltages of that rate."""
    from edgesleep.montage.choice import choose_montage

    channels = recording.channels
    try:
        montage = choose_montage(channels, args.eeg, args.eog, source=recording.name)
        needed = montage.electrodes
    except EdgesleepError:
        if args.eeg or args.eog or len({channel.rate_hz for channel in channels}) != 1:
            raise
        needed = tuple(range(len(channels)))  # the receiver can choose
    rate_hz = channels[needed[0]].rate_hz
    indices = [
        index
        for index, channel in enumerate(channels)
        if channel.rate_hz == rate_hz
        and (index in needed or not channel.unit or microvolts_per(channel.unit))
    ]
    if left_out := [channel.label for i, channel in enumerate(channels) if i not in indices]:
        say(f"Left out, as they are not voltages at {rate_hz:g} Hz: {', '.join(left_out)}.")
    for note in recording.notes_on(indices):
        say(note)
    return indices
