"""`edgesleep review`: score a stored night yourself, or have an outside scorer do it."""

import argparse
import contextlib
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.atomic import write_atomically
from edgesleep.cli.options.scorings import add_scoring_options, chosen_alignment
from edgesleep.cli.options.screen import add_night_argument, chosen_night
from edgesleep.cli.options.staging import positive_integer
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.outputs.targets import check_outputs
from edgesleep.ui.terminal import has_terminal

if TYPE_CHECKING:
    from edgesleep.nights.store import StoredNight


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Beside each epoch, the screen shows examples of its likeliest stages from the same night, "
        "and ? lists what marks each stage. For an outside scorer, write the night with --edf, and "
        "bring their scoring back with --hypnogram."
    )
    add_night_argument(parser)
    parser.add_argument(
        "--goal", metavar="N", type=positive_integer, help="how many epochs to score (default: 60)"
    )
    parser.add_argument(
        "--edf", metavar="OUT", type=Path, help="write the signal to a new EDF+ file for a scorer"
    )
    add_scoring_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.night and args.night.is_file():
        raise EdgesleepError(
            f"{args.night} is a file, and scores are kept in a stored night. "
            "Make one with: edgesleep replay FILE --out NIGHT"
        )
    if args.hypnogram and (args.edf or not args.night):
        raise EdgesleepError("Name the scored night: edgesleep review NIGHT --hypnogram SCORING")
    night = chosen_night(args)
    night.required_signal()
    if args.edf:
        _send_to_a_scorer(night, args.edf)
    elif args.hypnogram:
        _keep_a_scoring(night, args)
    else:
        _review(night, args.goal)


def _review(night: "StoredNight", goal: int | None) -> None:
    from edgesleep.nights.review import GOAL_EPOCHS, Review

    review = Review(night, goal or GOAL_EPOCHS)
    if not has_terminal():
        raise EdgesleepError("Reviewing needs a terminal. Over SSH, connect with `ssh -t`.")

    from edgesleep.ui.review_app import ReviewApp

    before = review.corrections
    ReviewApp(review).show()
    scored = len(review.corrections)
    if scored < review.goal:
        say(f"You have scored {scored} of {review.goal}. To go on: {_command('review', night)}")
    else:
        say(f"You have scored {scored} epochs. To learn from them: {_personalize(night)}")
    if review.corrections != before:
        _update_pages(night)


def _send_to_a_scorer(night: "StoredNight", out: Path) -> None:
    from edgesleep.nights.edf_export import as_edf
    from edgesleep.nights.store.folders import FOR_SCORER

    if out.exists():
        raise EdgesleepError(f"{out} exists already, and would be lost. Give --edf a new name.")
    if out.suffix.casefold() != ".edf":
        raise EdgesleepError(f"Cannot write to {out}. Give --edf a name ending in .edf.")
    check_outputs({"--edf": out})
    write_atomically(out, as_edf(night), mode=0o600)
    with contextlib.suppress(OSError):  # the night may be on read-only media
        (night.folder / FOR_SCORER).write_text("While this file is here, the signal is kept.\n")
    say(f"Wrote {out}. It holds the signal and its start time, but no stages and no name.")
    say(f"When the scoring comes back: {_command('review', night)} --hypnogram SCORING")


def _keep_a_scoring(night: "StoredNight", args: argparse.Namespace) -> None:
    """In the night's folder, where the report and personalization look for it."""
    from edgesleep.nights.lights import scored_lights, with_scored
    from edgesleep.nights.store.folders import SCORING
    from edgesleep.scorings import Scoring
    from edgesleep.scorings.writers import as_csv

    aligned = chosen_alignment(args, night.recording(), by_people=True)
    if not (scored := int((aligned.labels >= 0).sum())):
        raise EdgesleepError(f"{args.hypnogram} has no stage by a person. Give the scorer's file.")
    by_nobody = [""] * len(aligned.labels)
    table = as_csv(Scoring.of_epochs(SCORING, aligned.labels, by_nobody, None)).encode()
    for kept in night.folder.glob("scoring.*"):
        if kept.read_bytes() != table:
            raise EdgesleepError(f"The night has a scoring already. To replace it, delete {kept}.")
    write_atomically(night.folder / SCORING, table, mode=0o600)
    start, duration_s = night.info.zoned_start, night.duration_s()
    if marks := scored_lights(args.hypnogram, aligned.offset_s, start, duration_s):
        night.mark_lights(with_scored(night.lights(), marks))
    say(f"Kept {scored} scored epochs in {night.folder / SCORING}.")
    say(f"To learn from them now: {_personalize(night)}")
    _update_pages(night)


def _update_pages(night: "StoredNight") -> None:
    from edgesleep.reports.morning import update_pages

    for message in update_pages(night.folder):
        say(message)


def _personalize(night: "StoredNight") -> str:
    return f"{_command('personalize', night)} --profile {night.info.profile or 'NAME'}"


def _command(name: str, night: "StoredNight") -> str:
    return f"edgesleep {name} {shlex.quote(str(night.folder))}"
