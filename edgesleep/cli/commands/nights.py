"""`edgesleep nights`: list the stored nights, or delete their old raw signal."""

import argparse
from pathlib import Path
from typing import Any

from edgesleep.cli.options.json_output import print_json
from edgesleep.cli.options.staging import positive_integer
from edgesleep.errors import EdgesleepError
from edgesleep.messages import printable, say
from edgesleep.night_folder import SIGNAL, is_night, nights_folder
from edgesleep.stages import EPOCH_S
from edgesleep.text_table import table_lines

_HEADINGS = ("START", "LENGTH", "ASLEEP", "UNSTAGED", "REVIEWED", "STATE", "PROFILE", "FOLDER")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="FOLDER",
        type=Path,
        nargs="?",
        help="a folder of nights (default: where the monitor keeps them)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--drop-signal",
        metavar="DAYS",
        type=positive_integer,
        help="delete the raw signal of nights older than this. Stages, spectra and reports are "
        "kept, and so is the signal of every scored night",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="with --drop-signal: only show what it would delete"
    )


def run(args: argparse.Namespace) -> int:
    from edgesleep.nights.store import list_nights

    if args.folder and not args.folder.is_dir():
        raise EdgesleepError(f"{args.folder} is not a folder. Give the one that holds the nights.")
    folder = args.folder or nights_folder()
    paths = [folder] if is_night(folder) else list_nights(folder)
    if not paths:
        say(f"There is no night in {folder} yet. Record one with `edgesleep monitor`.")
    if args.drop_signal and args.json:
        raise EdgesleepError("--json is for the list of nights. Use --drop-signal without it.")
    if args.drop_signal:
        return _drop_signal(paths, args.drop_signal, dry_run=args.dry_run)
    return _list(paths, as_json=args.json)


def _list(paths: list[Path], *, as_json: bool) -> int:
    from edgesleep.nights.disk_space import space_warning
    from edgesleep.nights.store import StoredNight, stop_command

    nights = []
    for path in paths:
        try:
            nights.append(_facts(path))
        except EdgesleepError as error:  # one damaged night must not hide the others
            say(str(error))
    nights.sort(key=lambda night: night["start"] or "")
    if as_json:
        print_json(nights)
    elif nights:
        _print_table([_HEADINGS, *map(_cells, nights)])
    for path in (Path(night["folder"]) for night in nights if night["state"] == "running"):
        if command := stop_command(path):
            say(f"To end the night {path.resolve().name}: {command}")
    if nights:
        newest = StoredNight(Path(nights[-1]["folder"]))
        if warning := space_warning(newest.folder, newest.info):
            say(warning)
    return int(len(nights) < len(paths))


def _drop_signal(paths: list[Path], days: int, *, dry_run: bool) -> int:
    from edgesleep.nights import disk_space
    from edgesleep.nights.store import StoredNight

    verb, sizes, status = "Would delete" if dry_run else "Deleted", [], 0
    for path in paths:
        try:
            night = StoredNight(path)
            if not disk_space.has_old_signal(night, days):
                continue
            if reason := disk_space.why_keep_signal(night):
                say(f"Kept the signal of {night.name}: {reason}.")
                continue
            size_mb = (path / SIGNAL).stat().st_size / 1e6
            if not dry_run:
                disk_space.drop_signal(night)
        except (EdgesleepError, OSError) as error:  # the signal may be all that is left of it
            say(f"Passed over {path.name}: {error}")
            status = 1
        else:
            sizes.append(size_mb)
            say(f"{verb} the signal of {night.name} ({size_mb:.0f} MB).")
    say(f"{verb} {sum(sizes):.0f} MB in all." if sizes else "There is no old signal to delete.")
    return status


def _facts(path: Path) -> dict[str, Any]:
    from edgesleep.nights.store import StoredNight

    night = StoredNight(path)
    info, labels = night.info, night.labels()
    return {
        "folder": str(path),
        "start": info.start.isoformat(timespec="seconds") if info.start else None,
        "duration_s": night.duration_s(),
        "asleep_s": int((labels > 0).sum()) * EPOCH_S,
        "unstaged_s": int((labels < 0).sum()) * EPOCH_S,
        "reviewed_epochs": len(night.corrections()),
        "state": night.state(),
        "has_signal": (path / SIGNAL).exists(),
        "profile": info.profile,
        "source": info.source,
    }


def _cells(night: dict[str, Any]) -> tuple[str, ...]:
    from edgesleep.time_text import hours_and_minutes

    return (
        (night["start"] or "-")[:16].replace("T", " "),
        *(f"{hours_and_minutes(night[key])} h" for key in ("duration_s", "asleep_s", "unstaged_s")),
        str(night["reviewed_epochs"]),
        night["state"],
        night["profile"] or "-",
        night["folder"],
    )


def _print_table(rows: list[tuple[str, ...]]) -> None:
    for line in table_lines(rows, numbers=False):
        print(printable(line))
