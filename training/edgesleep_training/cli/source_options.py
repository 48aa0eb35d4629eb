"""The options that name the real data for `distil` and `train-artefacts`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.errors import EdgesleepError

if TYPE_CHECKING:
    from edgesleep_training.distillation.student_bag import Sources


def add_source_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        type=Path,
        help="scored nights for the simulated ones to follow: tables, caches or recordings",
    )
    parser.add_argument(
        "--recordings",
        metavar="PATH",
        nargs="+",
        action="extend",
        type=Path,
        default=[],
        help="raw recordings or stored nights, scored or not, whose signal joins the mix",
    )
    parser.add_argument(
        "--wearers",
        metavar="CSV",
        type=Path,
        help="a list of recordings of awake people, with the columns file and person; "
        "a fifth of the people are left out, for testing",
    )
    parser.add_argument(
        "--credit",
        metavar="TEXT",
        action="append",
        default=[],
        help="a source of the data, for the model's card (may be repeated)",
    )


def source_paths(args: argparse.Namespace) -> list[Path | None]:
    return [*args.data, *args.recordings, args.wearers]


def load_sources(args: argparse.Namespace) -> "Sources":
    from edgesleep_training.data.loading import load_nights
    from edgesleep_training.data.wearers import read_wearers, worn_signals
    from edgesleep_training.distillation.student_bag import Sources

    wearers = read_wearers(args.wearers) if args.wearers else []
    worn_signals([w for w in wearers if not w.left_out])  # a bad file shows before any training
    tables, recordings = load_nights(args.data, "descriptors"), []
    if args.recordings:
        recordings = load_nights(args.recordings, "waveform", require_scoring=False)
    if unusable := [night.name for night in recordings if not night.present.any()]:
        raise EdgesleepError(f"{unusable[0]} has no usable epoch. Leave it out of --recordings.")
    return Sources(tables, recordings, wearers, args.credit)
