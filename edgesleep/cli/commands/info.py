"""`edgesleep info`: what a recording holds, and which of its channels would be staged."""

import argparse
import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from edgesleep.cli.options.json_output import print_json
from edgesleep.cli.options.staging import positive_number
from edgesleep.errors import EdgesleepError
from edgesleep.messages import printable, say
from edgesleep.montage.choice import choose_montage
from edgesleep.montage.derivations import Montage
from edgesleep.nights.store import StoredNight, is_night
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S
from edgesleep.text_table import table_lines


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a recording, or a stored night")
    parser.add_argument("--rate", metavar="HZ", type=positive_number, help="the true sampling rate")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(args: argparse.Namespace) -> None:
    recording = open_recording(args.file, rate_hz=args.rate)
    montage = _montage(args.file, recording)
    facts, notes = (
        _facts(recording, montage),
        recording.notes_on(montage.electrodes if montage else ()),
    )
    for note in notes:
        say(note)
    if args.json:
        print_json({**facts, "notes": notes})
    else:
        print(printable(_as_text(facts)))


def _montage(path: Path, recording: Recording) -> Montage | None:
    if is_night(path):
        return StoredNight(path).info.montage
    try:
        return choose_montage(recording.channels, None, None, source=recording.name)
    except EdgesleepError:
        return None


def _facts(recording: Recording, montage: Montage | None) -> dict[str, Any]:
    details, channels = recording.details(), recording.channels
    statistics = details.pop("channels")
    return {
        "name": recording.name,
        "format": details.pop("format"),
        "start": recording.start.isoformat(" ") if recording.start else None,
        "duration_s": round(recording.duration_s, 6),
        "epochs": int(recording.duration_s / EPOCH_S + 1e-9),
        "eeg": montage.eeg.describe(channels) if montage else None,
        "eog": montage.eog.describe(channels) if montage and montage.eog else None,
        **details,
        "channels": [
            {"label": channel.label, "rate_hz": channel.rate_hz, "unit": channel.unit, **more}
            for channel, more in zip(channels, statistics, strict=True)
        ],
    }


def _as_text(facts: Mapping[str, Any]) -> str:
    """The same facts, under the same names."""
    tables = {key: facts[key] for key in ("streams", "channels") if key in facts}
    lines = {key: _cell(value) for key, value in facts.items() if key not in tables}
    lines["duration_s"] += f" ({timedelta(seconds=round(facts['duration_s']))})"
    width = max(map(len, lines))
    top = "\n".join(f"{key:<{width}}  {text}" for key, text in lines.items())
    return "\n\n".join([top, *(_table(key[:-1], rows) for key, rows in tables.items())])


def _table(title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[title, *keys]]
    cells += [[str(i), *(_cell(row.get(key)) for key in keys)] for i, row in enumerate(rows)]
    return "\n".join(table_lines(cells, numbers=False))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else "-"
    if isinstance(value, list):
        return " ".join(map(_cell, value))
    if isinstance(value, dict):
        return ", ".join(f"{step} ({count}×)" for step, count in list(value.items())[:8])
    return "-" if value in (None, "") else " ".join(str(value).split())
