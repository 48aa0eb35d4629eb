"""`edgesleep hypnogram`: convert a scoring, or export a stored night's stages."""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.cli.options.scorings import add_scoring_options, chosen_scoring
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.outputs.targets import (
    check_outputs,
    open_private,
    text_output,
)
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN, stage_of

if TYPE_CHECKING:
    from edgesleep.scorings import Scoring


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scoring", metavar="SCORING", type=Path, help="a file, or a stored night")
    parser.add_argument(
        "--recording", metavar="FILE", type=Path, help="align the epochs to this recording's"
    )
    add_scoring_options(parser, hypnogram=False)
    group = parser.add_argument_group("output (default: --csv -)")
    group.add_argument("--csv", metavar="OUT", help="epoch,onset_s,stage; - is standard output")
    group.add_argument("--bids", metavar="OUT", help="BIDS events; - is standard output")
    group.add_argument("--edf", metavar="OUT", type=Path, help="a new file of EDF+ annotations")


def run(args: argparse.Namespace) -> None:
    from edgesleep.scorings import writers

    csv = "-" if not (args.csv or args.bids or args.edf) else args.csv
    scoring = _placed(chosen_scoring(args, args.scoring), args)
    check_outputs(
        {"--csv": csv, "--bids": args.bids, "--edf": args.edf}, [args.scoring, args.recording]
    )
    for note in scoring.notes:
        say(note)
    say(_summary(scoring))
    if args.edf:
        with open(args.edf, "wb", opener=open_private) as edf:
            edf.write(writers.as_edf(scoring))
    for target, writer in ((args.bids, writers.as_bids_events), (csv, writers.as_csv)):
        if target:
            with text_output(target) as file:
                file.write(writer(scoring))


def _placed(scoring: "Scoring", args: argparse.Namespace) -> "Scoring":
    """In the epochs of --recording, or moved by --scoring-offset."""
    from edgesleep.scorings import Scoring, align
    from edgesleep.scorings.scoring import OUR_MODEL
    from edgesleep.sources.files.opening import open_recording

    versions = (scoring, scoring.by_people())
    if args.recording:
        recording = open_recording(args.recording)
        aligned, people = (align(s, recording, offset_s=args.scoring_offset) for s in versions)
        labels, by_people, notes = aligned.labels, people.labels, aligned.notes
        start = recording.start
    elif args.scoring_offset:
        labels, by_people = (s.labels(offset_s=args.scoring_offset) for s in versions)
        notes, start = scoring.notes, None
    else:
        return scoring
    model = OUR_MODEL if OUR_MODEL in scoring.models else ", ".join(scoring.models)
    models = (model if label < 0 else "" for label in by_people)
    return replace(Scoring.of_epochs(scoring.name, labels, models, start), notes=notes)


def _summary(scoring: "Scoring") -> str:
    stages = Counter(map(stage_of, scoring.labels()))
    if not stages:
        raise EdgesleepError(
            f"{scoring.name} does not fill one {EPOCH_S} s epoch. Check the unit of its times, "
            "and any --epoch-length or --scoring-offset."
        )
    counts = ", ".join(f"{stages[stage]} {stage}" for stage in (*STAGES, UNKNOWN))
    by_people = (scoring.by_people().labels() >= 0).sum()
    whose = f" A person gave {by_people} of the stages, and {', '.join(scoring.models)} the rest."
    return f"{stages.total()} epochs: {counts}.{whose if scoring.models else ''}"
