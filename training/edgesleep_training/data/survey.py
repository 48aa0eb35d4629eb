"""Check every night in DATA before any signal is read, and keep each night once."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from edgesleep.dsp.frontends import build_front_end
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep_training.data.cache import read_cached_night
from edgesleep_training.data.discovery import Found, NightForm, digest_of, find_nights
from edgesleep_training.data.disk_array import ZeroArray
from edgesleep_training.data.identity import Identity, sleep_edf_night
from edgesleep_training.data.night import OtherFrontEnd, ScoredNight, Unscored, Unsuitable
from edgesleep_training.data.options import DataOptions
from edgesleep_training.data.recordings import ScoredRecording, check_recording, check_stored_night
from edgesleep_training.data.tables import read_table

_WHOLE_SLEEP_EDF_NIGHT = re.compile(r"\w{6}(\w0-PSG)?", re.IGNORECASE)

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Entry:
    """A checked night. For a recording, the signal has not been read yet."""

    found: Found
    identity: Identity
    digest: str  # of the file that the signal came from
    night: ScoredNight | ScoredRecording


def survey(
    paths: Sequence[Path],
    front_end: str,
    options: DataOptions,
    *,
    require_scoring: bool = True,
    raw_only: bool = False,
) -> list[Entry]:
    """The nights in `paths`. With `raw_only`, caches and tables are ignored."""
    nights = find_nights(paths)
    raw = [found for found in nights if found.kind in (NightForm.RECORDING, NightForm.STORED)]
    if options.hypnogram and len(raw) != 1:
        raise EdgesleepError(
            f"--hypnogram scores one recording, and DATA holds {len(raw)}. Give just that one, "
            "or put each scoring beside its recording, with the same stem."
        )
    if raw_only and not raw:
        raise EdgesleepError(
            f"{nights[0].path} is prepared already, and `edgesleep train` takes it as it is. "
            "Give recordings or stored nights."
        )
    if not raw and replace(options, eog=None) != DataOptions():
        say("Tables and caches keep the channels and stages that they were made with.")

    def check(found: Found) -> Entry:
        if found.kind in (NightForm.CACHE, NightForm.TABLE):
            return _prepared(found, front_end, require_scoring)
        checker = check_stored_night if found.kind is NightForm.STORED else check_recording
        scored = checker(found.path, options, require_scoring)
        return Entry(found, scored.identity, scored.digest, scored)

    entries = convert_suitable(raw if raw_only else nights, check, lambda found: found.named)
    entries = _with_unique_names(_without_duplicates(entries))
    _report_montages([e.night for e in entries if isinstance(e.night, ScoredRecording)])
    return entries


def convert_suitable(
    items: Sequence[Item], convert: Callable[[Item], Result], is_named: Callable[[Item], bool]
) -> list[Result]:
    """An unsuitable night is an error if the user named it, or if it leaves nothing."""
    results, skipped = [], []
    for item in items:
        try:
            results.append(convert(item))
        except Unsuitable as error:
            if is_named(item):
                raise
            skipped.append(error)
    if not results:
        raise next((e for e in skipped if not isinstance(e, Unscored)), skipped[0])
    for reason in skipped[:5]:
        say(f"Left out: {reason}")
    if len(skipped) > 5:
        say(f"Left out: {len(skipped) - 5} more.")
    return results


def _prepared(found: Found, front_end: str, require_scoring: bool) -> Entry:
    try:
        night, digest = _read_prepared(found, front_end)
    except OtherFrontEnd:
        if front_end != "spectrogram":
            raise
        # The shipped model can do without its spectrograms: the descriptor networks then decide.
        night, digest = _read_prepared(found, "descriptors")
        shapes = build_front_end(front_end).shapes
        zeros = {name: ZeroArray((len(night), *shape)) for name, shape in shapes.items()}
        night = replace(night, arrays={**zeros, **night.arrays})
    if require_scoring and not (night.labels >= 0).any():
        raise Unscored(f"{found.path} has no scored epoch. Give another night.")
    identity = Identity(night.name, night.subject, night.number, night.fold, night.credit)
    return Entry(found, identity, digest, night)


def _read_prepared(found: Found, front_end: str) -> tuple[ScoredNight, str]:
    if found.kind is NightForm.CACHE:
        night, origin = read_cached_night(found.path, front_end)
        return night, origin.digest
    if front_end != "descriptors":
        raise OtherFrontEnd(
            f'{found.path} is a descriptor table, which cannot feed the "{front_end}" front end. '
            "Give raw recordings with their scorings."
        )
    return read_table(found.path), digest_of(found.path)


def _without_duplicates(entries: Sequence[Entry]) -> list[Entry]:
    kept: list[Entry] = []
    for entry in sorted(entries, key=_preference, reverse=True):
        if duplicate := next((other for other in kept if _same_night(entry, other)), None):
            say(f"{entry.found.path} is the same night as {duplicate.found.path}, and counts once.")
        else:
            kept.append(entry)
    return [entry for entry in entries if any(entry is other for other in kept)]


def _preference(entry: Entry) -> tuple[bool, bool, int]:
    """Of duplicates, keep a whole night before an excerpt, and a cache before its source."""
    return (
        _is_whole(entry),
        entry.found.kind is NightForm.CACHE,
        int((entry.night.labels >= 0).sum()),
    )


def _same_night(entry: Entry, other: Entry) -> bool:
    ours, theirs = sleep_edf_night(entry.identity.name), sleep_edf_night(other.identity.name)
    if ours and ours == theirs and _is_whole(other):
        return True
    if entry.digest == other.digest:
        # Names that say whose nights these are outrank the bytes.
        stated = [e.identity for e in (entry, other) if e.identity.subject != e.identity.name]
        return len({(identity.subject, identity.number) for identity in stated}) < 2
    return _replays(entry, other) or _replays(other, entry)


def _replays(entry: Entry, source: Entry) -> bool:
    named = isinstance(entry.night, ScoredRecording) and entry.night.replay_of
    return named == source.identity.name and len(entry.night.labels) == len(source.night.labels)


def _is_whole(entry: Entry) -> bool:
    name = entry.identity.name
    return bool(sleep_edf_night(name) and _WHOLE_SLEEP_EDF_NIGHT.fullmatch(name))


def _with_unique_names(entries: list[Entry]) -> list[Entry]:
    """ann/night.edf and bob/night.edf become ann_night and bob_night."""
    counts, taken = Counter(entry.identity.name for entry in entries), set[str]()
    renamed = []
    for entry in entries:
        name = base = entry.identity.name
        if counts[name] > 1:
            name = base = f"{entry.found.path.absolute().parent.name}_{name}"
        while name in taken:
            name = f"{base}_{len(taken) + len(name) - len(base)}"
        taken.add(name)
        unstated = entry.identity.subject == entry.identity.name
        subject = name if unstated else entry.identity.subject
        identity = replace(entry.identity, name=name, subject=subject)
        night = (
            replace(entry.night, identity=identity)
            if isinstance(entry.night, ScoredRecording)
            else replace(entry.night, name=name, subject=subject)
        )
        renamed.append(replace(entry, identity=identity, night=night))
    return renamed


def _report_montages(recordings: Sequence[ScoredRecording]) -> None:
    montages: dict[str, list[str]] = {}
    for scored in recordings:
        montages.setdefault(scored.montage_text, []).append(scored.identity.name)
        for note in scored.notes:
            say(note)
    for montage, (name, *others) in montages.items():
        say(f"{name}{f' and {len(others)} more' if others else ''}: {montage}")
