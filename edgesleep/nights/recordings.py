"""Open a recording or a stored night, with the montage to stage it by."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import add_spares, choose_montage
from edgesleep.montage.derivations import Montage, parse_derivation
from edgesleep.montage.presets import apply_preset
from edgesleep.night_folder import SIGNAL, is_night
from edgesleep.sources.files.opening import open_recording
from edgesleep.sources.recording import Recording


def open_with_montage(
    path: Path,
    eeg: str | None,
    eog: str | None,
    unit: str | None,
    rate_hz: float | None = None,
    preset: str | None = None,
) -> tuple[Recording, Montage]:
    """`eeg` and `eog` override a preset, and all three override a stored night's own montage."""
    recording = _open(path, unit, rate_hz)
    if preset:
        rig = apply_preset(preset, recording.channels)
        recording = replace(recording, channels=rig.channels, notes=recording.notes + rig.notes)
        eeg, eog = eeg or rig.preset.eeg, eog or rig.preset.eog
    montage = montage_for(path, recording, eeg, eog)
    recording.require_an_epoch()
    recording.read(montage.electrodes)  # refuses a channel that it cannot read, before any output
    return recording, with_readable_spares(montage, recording)


def montage_for(path: Path, recording: Recording, eeg: str | None, eog: str | None) -> Montage:
    """The montage that a night's signal was stored with, or else one chosen from the labels."""
    if stored := _stored_montage(path, recording):
        return _overridden(stored, eeg, eog, recording)
    return choose_montage(recording.channels, eeg, eog, source=recording.name)


def with_readable_spares(montage: Montage, recording: Recording) -> Montage:
    """A damaged channel is a reason to refuse a file only if it was chosen."""
    spares = []
    for spare in montage.spares:
        with suppress(EdgesleepError):
            recording.read(spare.electrodes)
            spares.append(spare)
    return replace(montage, spares=tuple(spares))


def _open(path: Path, unit: str | None, rate_hz: float | None) -> Recording:
    if not is_night(path):
        return open_recording(path, unit=unit, rate_hz=rate_hz)
    from edgesleep.nights.store import StoredNight  # other files start faster without the store

    night = StoredNight(path)
    recording = open_recording(path, unit=unit) if unit else night.recording()
    return recording.at_rate(rate_hz) if rate_hz else recording


def _stored_montage(path: Path, recording: Recording) -> Montage | None:
    if is_night(path):
        from edgesleep.nights.store import StoredNight

        return StoredNight(path).info.montage
    file = path / SIGNAL if path.is_dir() else path
    if file.suffix.lower() == ".bdf" and file.is_file():
        from edgesleep.nights.store.bdf import read_montage

        return read_montage(file, len(recording.channels))
    return None


def _overridden(stored: Montage, eeg: str | None, eog: str | None, recording: Recording) -> Montage:
    brain, eyes = stored.eeg, stored.eog
    if eeg is not None:
        brain = parse_derivation(eeg, recording.channels, option="--eeg", source=recording.name)
    if eog is not None and eog.casefold() == "none":
        eyes = None
    elif eog is not None:
        eyes = parse_derivation(eog, recording.channels, option="--eog", source=recording.name)
    falls_back = stored.falls_back and eeg is None
    return add_spares(Montage(brain, eyes, falls_back=falls_back), recording.channels)
