"""A prepared night: a folder with a .npy file for each array, its verdicts, and cache.json."""

import json
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from edgesleep import __version__
from edgesleep.dsp.frontends import build_front_end
from edgesleep.errors import EdgesleepError
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Command, Forget, Reject, Restart, Verdict
from edgesleep.stages import STAGES
from edgesleep_training.data.disk_array import DiskArray
from edgesleep_training.data.identity import Identity, listed
from edgesleep_training.data.night import OtherFrontEnd, ScoredNight

VERSION = 1  # raise it whenever the signal path or a front end gives other numbers

_INDEX = "cache.json"
_VERDICTS = "verdicts.json"  # caches of 0.2.0 and before lack it
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Origin:
    """All that a cached night was made from. With another, it is made again."""

    digest: str  # of the signal's file
    montage: str
    unit: str | None
    front_end: str
    settings: dict[str, Any] = field(default_factory=dict)  # in the format; always empty


def is_cached_night(folder: Path) -> bool:
    """Also for one that has lost its index, so that reading it says so."""
    return (folder / _INDEX).is_file() or (folder / "present.npy").is_file()


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A hidden folder that takes the place of `folder` once it is whole."""
    for abandoned in folder.parent.iterdir():
        if abandoned.name.startswith(f".{folder.name}.draft-"):
            shutil.rmtree(abandoned)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}.draft-", dir=folder.parent) as scratch:
        (draft := Path(scratch, "new")).mkdir()
        yield draft
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        draft.rename(folder)


def finish(night: ScoredNight, origin: Origin, folder: Path) -> None:
    """Add to the night's arrays, which are in `folder` already, all else that it holds."""
    np.save(folder / "present.npy", night.present.astype("<f4"))
    np.save(folder / "labels.npy", night.labels.astype("<f4"))
    rows = [[v.eeg, v.eog_usable, *map(_command_row, v.commands)] for v in night.verdicts]
    (folder / _VERDICTS).write_text(json.dumps(rows), encoding="utf-8")
    index = {
        "version": VERSION,
        "software": f"edgesleep {__version__}",
        "night": {f.name: getattr(night, f.name) for f in fields(Identity)},
        "first_epoch": night.first_epoch,
        "origin": vars(origin),
        "crc32": {path.stem: _crc32(path) for path in sorted(folder.iterdir())},
    }
    (folder / _INDEX).write_text(json.dumps(index, indent=2) + "\n", encoding="utf-8")


def read_cached_night(folder: Path, front_end: str) -> tuple[ScoredNight, Origin]:
    """The night, and its origin. Every byte is checked, so that damage shows before training."""
    shapes = build_front_end(front_end).shapes
    try:
        index = json.loads((folder / _INDEX).read_bytes())
        _require_version(folder, index["version"])
        origin = Origin(**index["origin"])
        # Other front ends may hold the descriptors too.
        serves = origin.front_end == front_end
        if not (serves or (front_end == "descriptors" and shapes.keys() <= index["crc32"].keys())):
            raise OtherFrontEnd(
                f'{folder} was prepared for the "{origin.front_end}" front end, and this model '
                f'reads "{front_end}". Make another cache with `edgesleep prepare --recipe NAME`.'
            )
        arrays = {name: _checked_array(folder, name, index) for name in shapes}
        labels, present = (_checked_array(folder, n, index)[:] for n in ("labels", "present"))
        if any(arrays[name].shape != (len(labels), *shape) for name, shape in shapes.items()):
            raise ValueError("its arrays have the wrong shapes")
        if present.shape != (len(labels), 2) or not np.isin(labels, range(-1, len(STAGES))).all():
            raise ValueError("its labels do not fit")
        night = ScoredNight(
            **vars(listed(folder, _identity(index["night"]))),
            arrays={name: array.in_memory_if_small() for name, array in arrays.items()},
            present=present,
            labels=labels.astype(np.int64),
            first_epoch=int(index["first_epoch"]),
            verdicts=_read_verdicts(folder, index),
        )
    except _DAMAGE as error:
        raise _damaged(folder, str(error)) from None
    except FileNotFoundError as error:
        raise _damaged(folder, f"{Path(error.filename).name} is missing") from None
    return night, origin


def has_verdicts(folder: Path) -> bool:
    """A cache without them opens, but is worth making again: it may lack a restart."""
    return (folder / _VERDICTS).is_file()


def source_digest(folder: Path) -> str | None:
    """Of the signal that a cached night was made from, if there is one and it tells."""
    try:
        return json.loads((folder / _INDEX).read_bytes())["origin"]["digest"]
    except (OSError, *_DAMAGE):
        return None


def _require_version(folder: Path, version: int) -> None:
    if version > VERSION:
        raise EdgesleepError(
            f"{folder} is a cache of version {version}, and this edgesleep reads {VERSION}. "
            "Upgrade edgesleep, or run `edgesleep prepare` again."
        )
    if version < VERSION:
        raise EdgesleepError(f"{folder} is an outdated cache. Run `edgesleep prepare` again.")


def _identity(entries: dict[str, Any]) -> Identity:
    identity = Identity(**entries)
    texts, numbers = (identity.name, identity.subject), (identity.number, identity.fold)
    if not all(isinstance(t, str) for t in (*texts, identity.credit)) or not all(
        isinstance(n, int | None) for n in numbers
    ):
        raise ValueError(f"{_INDEX} does not name the night")
    return identity


def _checked_array(folder: Path, name: str, index: Mapping[str, Any]) -> DiskArray:
    return DiskArray.open(_checked(folder / f"{name}.npy", index))


def _checked(path: Path, index: Mapping[str, Any]) -> Path:
    if _crc32(path) != index["crc32"][path.stem]:
        raise ValueError(f"{path.name} has changed or is cut short")
    return path


def _read_verdicts(folder: Path, index: Mapping[str, Any]) -> tuple[Verdict, ...]:
    path = folder / _VERDICTS
    if path.stem not in index["crc32"]:
        return ()
    return tuple(
        Verdict(number, Quality(eeg), bool(eog_usable), tuple(map(_command, commands)))
        for number, (eeg, eog_usable, *commands) in enumerate(
            json.loads(_checked(path, index).read_bytes())
        )
    )


def _command_row(command: Command) -> list[Any]:
    match command:
        case Reject(epochs, fault):
            return ["reject", epochs.start, epochs.stop, fault]
        case Forget(epochs, only_eog):
            return ["forget", epochs.start, epochs.stop, only_eog]
        case Restart(epoch):
            return ["restart", epoch]


def _command(row: list[Any]) -> Command:
    match row:
        case ["reject", int(start), int(stop), fault]:
            return Reject(range(start, stop), Quality(fault))
        case ["forget", int(start), int(stop), bool(only_eog)]:
            return Forget(range(start, stop), only_eog)
        case ["restart", int(epoch)]:
            return Restart(epoch)
    raise ValueError(f"{_VERDICTS} has an unknown command")


def _crc32(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _damaged(folder: Path, cause: str) -> EdgesleepError:
    return EdgesleepError(
        f"The cache {folder} is damaged ({cause}). Run `edgesleep prepare` again, which redoes "
        "only the nights that need it."
    )
