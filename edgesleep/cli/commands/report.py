"""`edgesleep report`: the morning report on stored nights or recordings."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.atomic import write_atomically
from edgesleep.cli.options import staging as options
from edgesleep.cli.options.json_output import print_json
from edgesleep.cli.options.scorings import add_scoring_options, chosen_alignment
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.night_folder import find_night, is_night
from edgesleep.outputs.targets import check_outputs
from edgesleep.running.settings import ReplaySettings
from edgesleep.stages import EPOCH_S

if TYPE_CHECKING:
    from edgesleep.nights.lights import Lights
    from edgesleep.reports.night import ReportedNight
    from edgesleep.reports.trends import Report
    from edgesleep.scorings import Aligned

_STAGING_OPTIONS = ("preset", "eeg", "eog", "unit", "rate", "model", "profile")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "nights",
        metavar="NIGHT",
        nargs="*",
        type=Path,
        help="a stored night, a folder of them, or a recording; several give trends "
        "(default: the newest stored night)",
    )
    parser.add_argument("--html", metavar="OUT", type=Path, help="write the page to this file")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    group = parser.add_argument_group("time in bed (kept with a stored night)")
    for switch in ("off", "on"):
        group.add_argument(
            f"--lights-{switch}",
            metavar="HH:MM",
            type=_time_of_day,
            help=f"when the lights went {switch}; 'none' withdraws an earlier mark",
        )
    options.add_signal_options(parser, preset=True)
    options.add_model_options(parser)
    add_scoring_options(parser)


def run(args: argparse.Namespace) -> None:
    from edgesleep.outputs.printing import print_text
    from edgesleep.reports import text_and_json

    paths = _paths(args.nights)
    if args.hypnogram and len(paths) > 1:
        raise EdgesleepError("A scoring belongs to one night. With --hypnogram, give one NIGHT.")
    if (args.lights_off or args.lights_on) and len(paths) > 1:
        raise EdgesleepError("The times of the lights belong to one night. Give one NIGHT.")
    if args.html:
        _check_target(args.html, paths, args)
    report = _load(paths, args)
    if args.html:
        from edgesleep.reports.page import as_page

        write_atomically(args.html.resolve(), as_page(report).encode(), mode=0o600)
        say(f"Wrote {args.html}")
    if args.json:
        print_json(text_and_json.as_json(report))
    else:
        print_text(text_and_json.as_text(report))


def _paths(given: Sequence[Path]) -> list[Path]:
    from edgesleep.nights.store import list_nights, newest_night

    paths = []
    for path in map(find_night, given or [newest_night()]):
        paths += [path] if is_night(path) else list_nights(path) or [path]
    return paths


def _check_target(out: Path, paths: Sequence[Path], args: argparse.Namespace) -> None:
    if str(out) == "-" or (out.exists() and not out.is_file()):
        raise EdgesleepError(f"The page cannot be written to {out}. Give --html a file.")
    check_outputs({"--html": out}, [*paths, args.hypnogram, args.model])


def _load(paths: Sequence[Path], args: argparse.Namespace) -> "Report":
    from edgesleep.reports.trends import Report
    from edgesleep.running.replay import Replay

    settings = options.settings_from(args, ReplaySettings)
    report, model = Report(), None
    for path in paths:
        if is_night(path):
            _refuse_staging_options(path, args)
        if is_night(path) and len(paths) > 1:
            report.add_stored(path)
        elif path.is_dir():
            report.add(_stored_night(path, args))
        else:
            model = model or settings.model.load()
            replay = Replay.open(path, settings, model)
            recording = replay.recording
            montage, *notes = replay.notes()
            for note in (f"{recording.name}: {montage}", *notes):
                say(note)
            scoring = chosen_alignment(args, recording) if args.hypnogram else None
            lights = _lights(args, {}, scoring, recording.start, recording.duration_s)
            report.add(replace(replay.report(scoring.labels if scoring else None), lights=lights))
    if not report.nights:
        reasons = "".join(f"\n{name}: {reason}." for name, reason in report.unread)
        raise EdgesleepError(f"None of these nights can be reported on.{reasons}")
    return report


def _stored_night(folder: Path, args: argparse.Namespace) -> "ReportedNight":
    """New times of the lights are also stored with it."""
    from edgesleep.nights.store import StoredNight
    from edgesleep.reports.morning import update_pages
    from edgesleep.reports.night import ReportedNight

    stored = StoredNight(folder)
    scoring = chosen_alignment(args, stored.recording()) if args.hypnogram else None
    night = ReportedNight.from_store(stored, scoring.labels if scoring else None)
    lights = _lights(args, night.lights, scoring, night.start, len(night.epochs) * EPOCH_S)
    if lights != night.lights:
        try:
            stored.mark_lights(lights)
        except EdgesleepError as error:
            say(f"The times of the lights are used, but could not be stored. {error}")
        else:
            say(f"Stored the times of the lights with {stored.name}.")
            for message in update_pages(folder):
                say(message)
    return replace(night, lights=lights)


def _lights(
    args: argparse.Namespace,
    stored: "Lights",
    scoring: "Aligned | None",
    start: datetime | None,
    duration_s: float,
) -> "Lights":
    from edgesleep.nights.lights import (
        SWITCHES,
        LightsMark,
        require_in_order,
        scored_lights,
        seconds_at,
        with_scored,
    )

    lights = dict(stored)
    if scoring:
        scored = scored_lights(args.hypnogram, scoring.offset_s, start, duration_s)
        lights = dict(with_scored(stored, scored))
    for switch, moment in zip(SWITCHES, (args.lights_off, args.lights_on), strict=True):
        if moment == "none":
            lights[switch] = LightsMark(None, "option")
        elif moment:
            at_s = seconds_at(moment, switch, start, duration_s)
            lights[switch] = LightsMark(at_s, "option")
    if args.lights_off or args.lights_on:
        require_in_order(lights, start)
    return lights


def _time_of_day(text: str) -> time | str:
    try:
        return text if text == "none" else datetime.strptime(text, "%H:%M").time()
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a 24-hour time such as 23:15") from None


def _refuse_staging_options(path: Path, args: argparse.Namespace) -> None:
    if given := [name for name in _STAGING_OPTIONS if getattr(args, name) is not None]:
        raise EdgesleepError(
            f"{path} is already staged, so --{given[0]} would change nothing. To stage it again, "
            f"run `edgesleep replay NIGHT --{given[0]} ... --out NEW`, and report on that."
        )
