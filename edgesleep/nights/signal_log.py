"""What happened to a night's signal, from its stored changes: spans, notices and late junk."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from edgesleep.quality.changes import ChangeKind, SignalChange
from edgesleep.quality.checks import NOT_EEG, Quality
from edgesleep.quality.electrodes import STATES
from edgesleep.stages import EPOCH_S, UNKNOWN
from edgesleep.staging.epoch import Epoch, unusable_epoch
from edgesleep.time_text import clock

Mask = NDArray[np.bool_]  # (epochs,)

_NOTABLE_EPOCHS = 10  # less trouble than 5 minutes in a night draws no notice
_MAX_NAMED = 4

_WHAT_HAPPENED = {
    Quality.SUSPECT: "gave a signal that may not be EEG",
    Quality.SOME_HUM: "picked up more mains hum than EEG",
    Quality.MISSING: "gave no signal",
    Quality.FLAT: "gave a flat signal",
    Quality.RAILED: "gave a clipped signal",
    Quality.TOO_SMALL: "gave a signal too small for EEG",
    Quality.TOO_LARGE: "gave a signal too large for EEG",
    Quality.TOO_COARSE: "had steps too coarse for EEG",
    Quality.HUM: "gave only mains hum",
    Quality.NOISE: "gave only noise",
    Quality.HEARTBEAT: "gave only the heartbeat",
}


@dataclass(frozen=True)
class SignalLog:
    """A night's changes of signal quality, oldest first."""

    changes: list[SignalChange] = field(default_factory=list)

    def late_junk(self) -> dict[int, str]:
        """The fault of each epoch that was staged before that fault was recognised."""
        junk = (change for change in self.changes if change.kind == "junk")
        return {index: c.value for c in junk for index in range(c.since, c.epoch)}

    def revise(self, epochs: Iterable[Epoch]) -> list[Epoch]:
        """The epochs as we know them now. Each keeps the live stage that it was given."""
        late = self.late_junk()
        return [
            unusable_epoch(e.index, late[e.index], e.live_stage)
            if e.index in late and e.stage != UNKNOWN
            else e
            for e in epochs
        ]

    def masks(self, kind: ChangeKind, epochs: int) -> dict[str, dict[str, Mask]]:
        """By name and then by value, the epochs in which it held. The usual value is left out."""
        values: dict[str, NDArray[np.object_]] = defaultdict(lambda: np.full(epochs, "", object))
        for change in self.changes:
            if change.kind == kind:
                values[change.name][change.since :] = change.value
        usual = ("", Quality.OK.value)
        return {
            name: {value: held == value for value in dict.fromkeys(held) if value not in usual}
            for name, held in values.items()
        }

    def notices(self, epochs: int, start: datetime | None) -> list[str]:
        """What went wrong for minutes, when, and what to do about it."""
        notices = self._electrode_notices(epochs, start)
        for chosen, masks in self.masks("montage", epochs).items():
            if masks and (total := np.any(list(masks.values()), axis=0)).sum() >= _NOTABLE_EPOCHS:
                longest = max(masks, key=lambda name: masks[name].sum())
                mostly = "mostly " if len(masks) > 1 else ""
                notices.append(
                    f'The stages came {mostly}from "{longest}" in place of "{chosen}" '
                    f"{_when(total, start)}."
                )
        for named, masks in self.masks("rescue", epochs).items():
            best = max(masks, key=lambda name: masks[name].sum(), default=None)
            if best and masks[best].sum() >= _NOTABLE_EPOCHS:
                notices.append(
                    f'"{best}" was good while "{named}" was not, {_when(masks[best], start)}. To '
                    f"stage from it, run `edgesleep replay` with --eeg {shlex.quote(best)}."
                )
        if late := len(self.late_junk()):
            notices.append(
                f"{_minutes(late)} had been staged before the signal was found to be no EEG. "
                "The totals and the report leave that time out; the CSV and the stored epochs "
                "keep the stages that were given."
            )
        return notices

    def _electrode_notices(self, epochs: int, start: datetime | None) -> list[str]:
        """Electrodes that had the same fault at the same times share one notice."""
        labels: dict[tuple[Quality, str], list[str]] = defaultdict(list)
        for label, masks in self.masks("electrode", epochs).items():
            for quality in _WHAT_HAPPENED:
                if (mask := masks.get(quality.value)) is not None and _is_notable(quality, mask):
                    labels[quality, _when(mask, start)].append(label)
        notices, advised = [], set()
        for (quality, when), names in labels.items():
            advice = "" if STATES[quality].advice in advised else STATES[quality].advice
            advised.add(advice)
            notices.append(f"{_listed(names)} {_WHAT_HAPPENED[quality]} {when}. {advice}".rstrip())
        return notices


def _is_notable(quality: Quality, mask: Mask) -> bool:
    if quality is Quality.SUSPECT:  # any night has single ones
        return bool(np.diff(_spans(mask)).max() >= _NOTABLE_EPOCHS)
    return quality in NOT_EEG or bool(mask.sum() >= _NOTABLE_EPOCHS)


def _spans(mask: Mask) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _when(mask: Mask, start: datetime | None) -> str:
    spans = _spans(mask)
    first, last = (clock(start, int(epoch) * EPOCH_S) for epoch in (spans[0, 0], spans[-1, 1]))
    length = _minutes(int(mask.sum()))
    if len(spans) == 1:
        return f"from {first} to {last} ({length})"
    return f"{len(spans)} times between {first} and {last} ({length} in all)"


def _minutes(epochs: int) -> str:
    return f"{epochs * EPOCH_S / 60:g} min"


def _listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MAX_NAMED} more" if len(labels) > _MAX_NAMED else ""
    return ", ".join(f'"{label}"' for label in labels[:_MAX_NAMED]) + more
