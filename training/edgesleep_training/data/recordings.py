"""A recording or a stored night, with its montage and a person's stages for its epochs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.montage.derivations import Montage
from edgesleep.nights.recordings import montage_for, open_with_montage
from edgesleep.nights.stages import stored_scoring
from edgesleep.nights.store import StoredNight
from edgesleep.nights.store.folders import SIGNAL
from edgesleep.quality.epochs import EpochCutter
from edgesleep.scorings import NoStages, Scoring, align, read_scoring
from edgesleep.scorings.codings import bids_entities
from edgesleep.signals import Labels
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S, label_of
from edgesleep_training.data.discovery import digest_of
from edgesleep_training.data.identity import Identity, identify, listed
from edgesleep_training.data.night import Unscored, Unsuitable
from edgesleep_training.data.options import DataOptions
from edgesleep_training.data.pairing import scorings_beside

_TOO_MANY_TO_AGREE_ON = 120  # no person matches a model on every epoch of an hour


@dataclass(frozen=True, kw_only=True)
class ScoredRecording:
    """A recording with its montage and labels. It is checked, but its signal is not yet read."""

    path: Path
    identity: Identity
    digest: str  # of the signal's file
    open: Callable[[], Recording]  # an open one may be large, and there may be hundreds
    montage: Montage
    montage_text: str
    labels: Labels  # one for each whole epoch
    scoring: Path | None
    notes: tuple[str, ...]
    replay_of: str = ""  # the recording's name, for a night that `replay` stored


def check_recording(path: Path, options: DataOptions, require_scoring: bool) -> ScoredRecording:
    opener = partial(open_recording, path, unit=options.unit, rate_hz=options.rate)
    recording, notes = opener(), list[str]()
    try:
        recording.require_an_epoch()
    except EdgesleepError as error:  # a folder may well hold an electrode check of a few seconds
        raise Unscored(str(error)) from None
    labels, scoring = _labels(path, recording, options, notes)
    if require_scoring and scoring is None:
        advice = "Save one beside it with the same stem, or name one with --hypnogram."
        raise Unscored(" ".join([f"{path} has no scoring.", *notes, advice]))
    try:
        montage = montage_for(path, recording, options.eeg, options.eog)
    except EdgesleepError as error:
        # A BIDS session may hold the scalp and the ears as two recordings: --eeg picks one.
        raise (Unsuitable(str(error)) if "acq" in bids_entities(path) else error) from None
    return ScoredRecording(
        path=path,
        identity=identify(path, path.stem),
        digest=_digest(options, path, *recording.data_files),
        open=opener,
        montage=montage,
        montage_text=montage.describe(recording.channels),
        labels=labels,
        scoring=scoring,
        notes=(*_signal_notes(recording, montage), *notes),
    )


def check_stored_night(path: Path, options: DataOptions, require_scoring: bool) -> ScoredRecording:
    """A person's corrections lie over their scoring. The model's stages are never labels."""
    night, notes = StoredNight(path), list[str]()
    if (signal := night.signal()) is None or signal.duration_s < EPOCH_S:
        raise Unscored(f"{path} holds no whole epoch. Choose another night.")
    recording, montage = open_with_montage(
        path, options.eeg, options.eog, options.unit, options.rate
    )
    labels, scoring = _labels(path, recording, options, notes)
    if scoring and _repeats_the_model(labels, night):
        notes.append(f"{scoring.name} only repeats the model's stages, so it is not used.")
        labels, scoring = np.full_like(labels, -1), None
    for epoch, stage in night.corrections().items():
        labels[epoch : epoch + 1] = label_of(stage)
    if require_scoring and not (labels >= 0).any():
        advice = f"Score some with `edgesleep review {path}`, or name a scoring with --hypnogram."
        raise Unscored(
            " ".join([f"No person has scored an epoch of {night.name}.", *notes, advice])
        )

    source = Path(night.info.source).stem if night.info.start_unix_s is None else ""
    known = identify(path, source or night.name)
    known = replace(known, name=night.name, subject=night.info.profile or known.subject)
    return ScoredRecording(
        path=path,
        identity=listed(path, known),
        digest=_digest(options, path / SIGNAL),
        open=lambda: recording,  # as it is now: a running night must not outgrow its labels
        montage=montage,
        montage_text=montage.describe(recording.channels),
        labels=labels,
        scoring=scoring,
        notes=(*_signal_notes(recording, montage), *notes),
        replay_of=source,
    )


def _digest(options: DataOptions, *files: Path) -> str:
    """At another rate, the same bytes are another signal, and a cache of them is out of date."""
    return digest_of(*files) + (f"@{options.rate:g}Hz" if options.rate else "")


def _signal_notes(recording: Recording, montage: Montage) -> list[str]:
    """Returns what was repaired or assumed."""
    EpochCutter(recording.channels, montage)  # refuses a rate that is too low
    recording.read(montage.electrodes)  # refuses a channel without a valid range
    return [f"{recording.name}: {note}" for note in recording.notes_on(montage.electrodes)]


def _labels(
    path: Path, recording: Recording, options: DataOptions, notes: list[str]
) -> tuple[Labels, Path | None]:
    """From the first scoring that holds a person's stages, and which that was."""
    skipped: list[str] = []
    for files in [[options.hypnogram]] if options.hypnogram else scorings_beside(path):
        usable, errors = _read_scorings(files, options, skipped)
        # A file of a stored night's name may well be its report.
        optional = path.is_dir() and not any(file.parent == path for file in files)
        faults = [error for error in errors if not (optional or isinstance(error, NoStages))]
        if not usable and (fatal := errors if options.hypnogram else faults):
            raise fatal[0]
        if usable:
            notes += [f"Skipped a file: {fault}" for fault in faults]
            return _first_aligned(usable, recording, options, notes)
        skipped += map(str, errors)
    notes += skipped
    return np.full(int(recording.duration_s / EPOCH_S + 1e-6), -1), None


def _read_scorings(
    files: Sequence[Path], options: DataOptions, skipped: list[str]
) -> tuple[dict[Path, Scoring], list[EdgesleepError]]:
    """Those with a person's stages, and what kept others from being read."""
    usable, errors = {}, []
    for file in files:
        try:
            scoring = stored_scoring(file) if file.is_dir() else _read_scoring(file, options)
        except EdgesleepError as error:
            errors.append(error)
            continue
        if (scoring.by_people().labels() >= 0).any():
            usable[file] = scoring
        elif scoring.models:
            skipped.append(f"{file.name} holds stages by {_programs(scoring)}, not by a person.")
        else:
            skipped.append(f"Every epoch in {file.name} is unscored.")
    return usable, errors


def _read_scoring(file: Path, options: DataOptions) -> Scoring:
    column, epoch_s = options.stage_column, options.epoch_length
    return read_scoring(file, coding=options.coding, column=column, epoch_s=epoch_s)


def _first_aligned(
    scorings: Mapping[Path, Scoring], recording: Recording, options: DataOptions, notes: list[str]
) -> tuple[Labels, Path | None]:
    file, scoring = next(iter(scorings.items()))
    if len(scorings) > 1:
        notes.append(
            f"{recording.name} has {len(scorings)} scorings, and {file.name} is used. "
            "Name another with --hypnogram."
        )
    if scoring.models:
        notes.append(f"Stages by {_programs(scoring)} in {file.name} are not used.")
    aligned = align(scoring.by_people(), recording, offset_s=options.scoring_offset)
    notes += aligned.notes
    if not (aligned.labels >= 0).any():
        notes.append(f"{file.name} scores no epoch of {recording.name}.")
        return aligned.labels, None
    return aligned.labels, file


def _programs(scoring: Scoring) -> str:
    return ", ".join(scoring.models)


def _repeats_the_model(labels: Labels, night: StoredNight) -> bool:
    """As an export would that has lost its "scorer" column."""
    stored = night.labels()[: len(labels)]
    same = np.array_equal(labels[: len(stored)], stored) and len(set(stored)) > 2
    return same and (stored >= 0).sum() - len(night.corrections()) >= _TOO_MANY_TO_AGREE_ON
