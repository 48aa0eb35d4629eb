"""Recordings of people who were awake while they wore a consumer device, as a CSV lists them.

The list has a row for each recording, with the columns `file` and `person`. `source` is optional,
for persons who are numbered within a source, and so is `eeg`, the derivation to prefer.
"""

import csv
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.montage.derivations import Derivation
from edgesleep.quality.traces import Electrode
from edgesleep.signals import Floats
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S
from edgesleep.text_files import read_text

_LEFT_OUT_ONE_IN = 5
_MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class Wearer:
    """One person's recordings, in the order of the list."""

    name: str
    recordings: Mapping[Path, str | None]  # each with the derivation to prefer
    left_out: bool  # of all training, so that models can be tested on them


@dataclass(frozen=True)
class WornSignal:
    """A wearer's recordings with the same channels, conditioned and joined."""

    electrodes_uv: Floats  # (channels, samples) at 100 Hz
    eeg: Derivation


def read_wearers(listing: Path) -> list[Wearer]:
    """The people of a list. Every fifth, in the order of their names, is left out."""
    lines = read_text(listing, max_bytes=_MAX_BYTES).splitlines()
    lines = [line for line in lines if line.strip(",;\t ")]
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    try:
        heading, *cells = (
            [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)
        )
        rows = [dict(zip(map(str.casefold, heading), row, strict=True)) for row in cells]
    except (ValueError, csv.Error):
        rows = []
    if not rows or not all(row.get("file") and row.get("person") for row in rows):
        raise EdgesleepError(
            f"{listing} is not a list of wearers. Give a CSV with the columns file and person, "
            "and in each row a cell for each column."
        )
    people = defaultdict(list)
    for row in rows:
        people[f"{row.get('source', '')} {row['person']}".lstrip()].append(row)
    return [
        Wearer(
            name,
            {listing.parent / r["file"]: r.get("eeg") or None for r in own},
            left_out=number % _LEFT_OUT_ONE_IN == 0,
        )
        for number, (name, own) in enumerate(sorted(people.items()), 1)
    ]


def worn_signals(wearers: Sequence[Wearer]) -> list[WornSignal]:
    """The wearers' epochs in which every electrode passes the checks of its raw samples."""
    runs_uv = defaultdict(list)
    for wearer in wearers:
        for path, eeg in wearer.recordings.items():
            recording = open_recording(path)
            recording.require_an_epoch()
            try:
                montage = choose_montage(recording.channels, eeg, "none", source=path.name)
            except EdgesleepError as error:
                cause = str(error).splitlines()[0]
                raise EdgesleepError(f"{cause} Name its EEG in the list's column eeg.") from None
            labels = tuple(channel.label for channel in recording.channels)
            runs_uv[wearer.name, labels, montage.eeg].append(_conditioned(recording))
    return [WornSignal(np.hstack(runs), eeg) for (*_, eeg), runs in runs_uv.items()]


def _conditioned(recording: Recording) -> Floats:
    chunks, blocks = list(recording.read(range(len(recording.channels)))), []
    for index, channel in enumerate(recording.channels):
        samples_uv = np.concatenate([chunk[index] for chunk in chunks])
        length = round(EPOCH_S * channel.rate_hz)
        epochs_uv = samples_uv[: len(samples_uv) // length * length].reshape(-1, length)
        blocks.append(Electrode(channel, eye=False).condition(0, epochs_uv))
    sound = [not any(faults) for faults in zip(*(block.faults for block in blocks), strict=True)]
    if not any(sound):
        raise EdgesleepError(
            f"{recording.name} has a flat, railed or missing channel in every epoch. Take it off "
            "the list of wearers, or save it without that channel."
        )
    return np.array([block.samples_uv[sound].ravel() for block in blocks])
