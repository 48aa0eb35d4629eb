"""Find the scored nights that a profile has not learnt yet.

A night is known by a digest of its labels, so that neither a new name nor a copy makes it new.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.nights.store import StoredNight, list_nights
from edgesleep.signals import Labels
from edgesleep.staging.card import Card
from edgesleep.staging.profiles import Profile
from edgesleep_training.data.loading import load_nights
from edgesleep_training.data.night import ScoredNight, Unscored
from edgesleep_training.data.options import DataOptions
from edgesleep_training.data.recordings import check_stored_night


def labels_digest(labels: Labels) -> str:
    return hashlib.sha256(labels.astype("i1").data).hexdigest()[:16]


def unlearnt_folders(profile: Profile, options: DataOptions) -> dict[str, Path]:
    """By digest, the sleeper's stored nights whose labels no model of theirs has learnt."""
    folders: dict[str, Path] = {}
    for folder in list_nights():
        with _leaving_out(folder.name):
            night = StoredNight(folder)
            if night.info.profile == profile.name and night.state() != "running":
                labels = check_stored_night(folder, options, require_scoring=True).labels
                folders.setdefault(labels_digest(labels), folder)
    return {digest: f for digest, f in folders.items() if digest not in profile.learnt.values()}


def read_nights(folders: Iterable[Path], card: Card, options: DataOptions) -> list[ScoredNight]:
    nights = []
    for folder in folders:
        with _leaving_out(folder.name):
            nights += load_nights([folder], card.front_end, options)
    return nights


@contextmanager
def _leaving_out(name: str) -> Iterator[None]:
    """One damaged night must not stop the learning for ever."""
    try:
        yield
    except Unscored:
        pass
    except EdgesleepError as error:
        say(f"Left out {name}: {error}")
