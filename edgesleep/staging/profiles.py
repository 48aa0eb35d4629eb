"""A profile keeps one sleeper's models. A small file names the current one, so a swap is atomic."""

import fcntl
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path

from platformdirs import user_data_path

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError

FORMAT_VERSION = 1
KEPT_MODELS = 10  # besides the first

_INDEX = "profile.json"
_NAME = re.compile(r"\w[\w.-]{0,63}")


@dataclass(frozen=True)
class Version:
    """One of a profile's models."""

    number: int  # names its files
    made: str  # ISO 8601
    note: str


@dataclass(frozen=True)
class Profile:
    """A sleeper's models, and the nights that they learnt from."""

    name: str
    versions: tuple[Version, ...] = ()  # oldest first; with none, the shipped model serves
    next_number: int = 1  # never reused, as a running monitor may hold a rolled-back model
    # Digests of nights' labels, by night: those learnt from, and those that did not help.
    learnt: dict[str, str] = field(default_factory=dict)
    tried: dict[str, str] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return profile_folder(self.name)

    @property
    def model(self) -> Path | None:
        return self._model_path(self.versions[-1].number) if self.versions else None

    @property
    def next_model(self) -> Path:
        """Where to write a new model, before `with_next_model` makes it current."""
        return self._model_path(self.next_number)

    def with_next_model(self, note: str) -> "Profile":
        made = datetime.now().astimezone().isoformat(timespec="seconds")
        first, *later = (*self.versions, Version(self.next_number, made, note))
        versions = (first, *later[-KEPT_MODELS:])
        return replace(self, versions=versions, next_number=self.next_number + 1)

    def having_tried(self, digests: Mapping[str, str], *, learnt: Collection[str]) -> "Profile":
        """Nights that were not learnt come up again with the next: together they may be enough."""
        taken = {name: digest for name, digest in digests.items() if name in learnt}
        tried = {name: d for name, d in (self.tried | dict(digests)).items() if name not in learnt}
        return replace(self, learnt=self.learnt | taken, tried=tried)

    def rolled_back(self) -> "Profile":
        if not self.versions:
            raise EdgesleepError(f'"{self.name}" uses the shipped model: there is nothing to undo.')
        return replace(self, versions=self.versions[:-1])

    def save(self) -> None:
        fields = {"format_version": FORMAT_VERSION, **asdict(self)}
        del fields["name"]  # so that renaming the folder renames the profile
        write_atomically(self.folder / _INDEX, json.dumps(fields, indent=1).encode(), mode=0o600)

    def delete_models_dropped_since(self, earlier: "Profile") -> None:
        for version in set(earlier.versions) - set(self.versions):
            for suffix in (".onnx", ".safetensors"):
                self._model_path(version.number).with_suffix(suffix).unlink(missing_ok=True)

    def _model_path(self, number: int) -> Path:
        return self.folder / f"{number:d}.onnx"


def profiles_folder() -> Path:
    return user_data_path("edgesleep") / "profiles"


def profile_folder(name: str) -> Path:
    if not _NAME.fullmatch(name):
        raise EdgesleepError(
            f'"{name}" cannot name a profile. Begin with a letter or a digit, and use up to 64 '
            "letters, digits, dots, hyphens and underscores."
        )
    return profiles_folder() / name


def profile_names() -> list[str]:
    names = (index.parent.name for index in profiles_folder().glob(f"*/{_INDEX}"))
    return sorted(filter(_NAME.fullmatch, names))


def load_profile(name: str) -> Profile:
    index = profile_folder(name) / _INDEX
    if not index.exists():
        others = f" (there is {', '.join(names)})" if (names := profile_names()) else ""
        raise EdgesleepError(
            f'There is no profile "{name}"{others}. Make it with: edgesleep profile {name} --create'
        )
    try:
        fields = dict(json.loads(index.read_bytes()))
        if (version := fields.pop("format_version")) > FORMAT_VERSION:
            raise EdgesleepError(
                f"{index} has profile format {version}, newer than the {FORMAT_VERSION} that this "
                "edgesleep reads. Upgrade edgesleep."
            )
        versions = (
            Version(int(v["number"]), str(v["made"]), str(v["note"])) for v in fields["versions"]
        )
        learnt, tried = dict(fields["learnt"]), dict(fields["tried"])
        return Profile(name, tuple(versions), int(fields["next_number"]), learnt, tried)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise EdgesleepError(
            f"{index} is damaged. Restore it, or delete it and choose a model in its folder: "
            f"edgesleep profile {name} --use M"
        ) from None


def _new_profile(name: str) -> Profile:
    """Models that have outlived their index are not overwritten."""
    stems = (path.stem for path in profile_folder(name).glob("*.onnx"))
    return Profile(name, next_number=max(map(int, filter(str.isdecimal, stems)), default=0) + 1)


@contextmanager
def locked_profile(name: str, *, create: bool = False) -> Iterator[Profile]:
    """For whoever changes a profile. Those who only read it need no lock."""
    folder = profile_folder(name)
    if create:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    else:
        load_profile(name)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EdgesleepError(
                f'Another edgesleep is changing the profile "{name}". Try again when it is done.'
            ) from None
        yield load_profile(name) if name in profile_names() else _new_profile(name)
    finally:
        os.close(descriptor)


def model_title(model: Path) -> str:
    """What to call a model on the screen. A profile's files have only numbers for names."""
    if model.parent.parent == profiles_folder():
        return f"profile {model.parent.name} (version {model.stem})"
    return model.stem
