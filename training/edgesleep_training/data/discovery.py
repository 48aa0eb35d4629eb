"""Find the nights in the DATA of a command line."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import is_night
from edgesleep.sources.files.opening import is_recording
from edgesleep_training.data.cache import is_cached_night

_NOT_RAW_IN_BIDS = ("derivatives", "sourcedata", "code", "stimuli")


class NightForm(Enum):
    """The forms that a night can have on disk."""

    CACHE = auto()
    TABLE = auto()
    STORED = auto()
    RECORDING = auto()


@dataclass(frozen=True)
class Found:
    """A path that holds one night."""

    path: Path
    kind: NightForm
    named: bool  # on the command line itself, and not found in a folder


def find_nights(paths: Sequence[Path]) -> list[Found]:
    """Each path once, in the order given. Folders are searched to any depth."""
    found: dict[Path, Found] = {}
    for path in paths:
        if not path.exists():
            raise EdgesleepError(f"There is no {path}. Check the path.")
        if kind := _kind_of(path) or (None if path.is_dir() else NightForm.RECORDING):
            within = [Found(path, kind, named=True)]
        elif not (within := list(_search(path, set()))):
            raise EdgesleepError(
                f"{path} holds no recording, stored night, descriptor table or cache. "
                "Check the path."
            )
        for night in within:
            # The name of a link may say whose night it is, so only its folder is resolved.
            found.setdefault(night.path.parent.resolve() / night.path.name, night)
    return list(found.values())


def digest_of(*files: Path) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return digest.hexdigest()


def _search(folder: Path, visited: set[Path]) -> Iterator[Found]:
    if folder.resolve() in visited:  # links may form a loop
        return
    visited.add(folder.resolve())
    is_bids = (folder / "dataset_description.json").exists()
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (is_bids and path.name in _NOT_RAW_IN_BIDS):
            continue
        if kind := _kind_of(path):
            yield Found(path, kind, named=False)
        elif path.is_dir():
            yield from _search(path, visited)


def _kind_of(path: Path) -> NightForm | None:
    if path.is_dir():
        return (
            NightForm.STORED
            if is_night(path)
            else NightForm.CACHE
            if is_cached_night(path)
            else None
        )
    if path.suffix.casefold() == ".npz":
        return NightForm.TABLE
    return NightForm.RECORDING if is_recording(path) else None
