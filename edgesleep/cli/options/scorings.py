"""The options that name a scoring and say how to read it."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.cli.options.staging import positive_number
from edgesleep.messages import say

if TYPE_CHECKING:
    from edgesleep.scorings import Aligned, Scoring
    from edgesleep.signals import Labels
    from edgesleep.sources.recording import Recording


def add_scoring_options(parser: argparse.ArgumentParser, *, hypnogram: bool = True) -> None:
    """Without `hypnogram`, the command names the scoring in a way of its own."""
    group = parser.add_argument_group("scoring")
    if hypnogram:
        group.add_argument(
            "--hypnogram", metavar="SCORING", type=Path, help="a person's stages for the recording"
        )
    group.add_argument(
        "--coding",
        metavar="NAME",
        help="what the scoring's numbers mean: yasa, profusion, isruc, eesm, ucddb, scoringhero, "
        "or your own, as in 0=W,1=N1,2=N2,3=N3,5=REM",
    )
    group.add_argument(
        "--stage-column", metavar="COLUMN", help="its name, or its number from 1, among several"
    )
    group.add_argument(
        "--epoch-length",
        metavar="SECONDS",
        type=positive_number,
        help="how long a row lasts, where the scoring does not say (default: 30)",
    )
    group.add_argument(
        "--scoring-offset",
        metavar="SECONDS",
        type=_seconds,
        help="how long after the recording the scoring starts (default: by its onsets or clock)",
    )


def chosen_scoring(args: argparse.Namespace, path: Path) -> "Scoring":
    """The scoring at `path`, read as `add_scoring_options` asked, or a stored night's stages."""
    if path.is_dir():
        from edgesleep.nights.stages import stored_scoring

        return stored_scoring(path)

    from edgesleep.scorings import read_scoring

    return read_scoring(
        path, coding=args.coding, column=args.stage_column, epoch_s=args.epoch_length
    )


def chosen_labels(args: argparse.Namespace, recording: "Recording") -> "Labels | None":
    """The stages of --hypnogram for each whole epoch of the recording. Says what was assumed."""
    return None if args.hypnogram is None else chosen_alignment(args, recording).labels


def chosen_alignment(
    args: argparse.Namespace, recording: "Recording", *, by_people: bool = False
) -> "Aligned":
    """--hypnogram, laid over the recording. `by_people` leaves out any program's stages."""
    from edgesleep.scorings import align

    scoring = chosen_scoring(args, args.hypnogram)
    used = scoring.by_people() if by_people else scoring
    aligned = align(used, recording, offset_s=args.scoring_offset)
    for note in aligned.notes:
        say(note)
    if scoring.models:
        say(f"{scoring.name} holds stages by {', '.join(scoring.models)}, not by a person.")
    return aligned


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not abs(seconds) <= 14 * 86_400:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds within two weeks")
    return seconds
