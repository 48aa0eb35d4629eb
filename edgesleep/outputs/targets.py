"""Check and open output files. A refused start leaves an older file as it was."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import TextIO

from edgesleep.errors import EdgesleepError

_NIGHT_SUFFIXES = (".bdf", ".edf", ".sqlite")


def check_outputs(
    targets: Mapping[str, str | Path | None],
    inputs: Iterable[Path | None] = (),
    night: Path | None = None,
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or a recording.

    `targets` holds each output by its option. "-" is standard output. An input may be the folder of
    a stored night. `night` is a folder that will exist by the time that the outputs are opened.
    """
    named = {option: Path(target) for option, target in targets.items() if target}
    for (option, path), (other, other_path) in combinations(named.items(), 2):
        if path.resolve() == other_path.resolve():
            raise EdgesleepError(f"{option} and {other} have the same name. Give each its own.")
    protected = [file for path in filter(None, inputs) for file in (path, *_night_files(path))]
    for option, path in named.items():
        if str(path) != "-":
            _refuse_to_overwrite(path, protected)
            if obstacle := _why_unwritable(path, night):
                raise EdgesleepError(
                    f"Cannot write to {path}, as {obstacle}. "
                    f"Give {option} a file in a folder that exists."
                )


def check_stage_outputs(
    csv: str | None, jsonl: str | None, inputs: Iterable[Path | None], night: Path | None
) -> None:
    """As `check_outputs`, for the tables of a running night. Its own files do not exist yet."""
    targets = {"--csv": csv, "--jsonl": jsonl}
    check_outputs(targets, inputs, night)
    for option, target in targets.items():
        if target and (path := Path(target)).suffix.lower() in _NIGHT_SUFFIXES:
            raise EdgesleepError(f"{path.name} is a name for a recording. Give {option} another.")


def _night_files(path: Path) -> list[Path]:
    return [*path.glob("*.bdf"), *path.glob("*.sqlite*")] if path.is_dir() else []


def _refuse_to_overwrite(out: Path, inputs: Iterable[Path]) -> None:
    from edgesleep.sources.files.opening import is_recording

    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise EdgesleepError(f"{out} is also an input, and would be lost. Choose another name.")
    # Results can be made again, but a night's signal cannot.
    if out.is_file() and out.stat().st_size and is_recording(out):
        raise EdgesleepError(f"{out} is a recording, and would be lost. Write to another name.")


def _why_unwritable(path: Path, night: Path | None) -> str | None:
    if path.is_dir() or (night and path.resolve() == night.resolve()):
        return "it is a folder"
    if path.exists():
        return None if os.access(path, os.W_OK) else "it is read-only"
    in_the_night = night is not None and path.resolve().parent == night.resolve()
    if in_the_night or os.access(f"{path.parent}/", os.W_OK | os.X_OK):
        return None
    return "its folder is missing or read-only"


@contextmanager
def text_output(target: str) -> Iterator[TextIO]:
    """Open a file for writing. "-" is standard output."""
    if target == "-":
        yield sys.stdout
        return
    with open(target, "w", encoding="utf-8", newline="", opener=open_private) as file:
        yield file


def open_private(path: str, flags: int) -> int:
    """Like os.open, but a new file is for its owner only: stages are health data."""
    return os.open(path, flags, 0o600)
