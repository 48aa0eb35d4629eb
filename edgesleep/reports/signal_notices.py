"""Sentences on what went wrong with a night's signal for minutes, when, and what to do about it."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from edgesleep.nights.signal_log import Mask, SignalLog
from edgesleep.quality.advice import FAULTS
from edgesleep.quality.checks import NOT_EEG, Quality
from edgesleep.runs import runs_of
from edgesleep.stages import EPOCH_S
from edgesleep.time_text import clock

_NOTABLE_EPOCHS = 10  # less trouble than 5 minutes in a night draws no notice
_MAX_NAMED = 4


def signal_notices(log: SignalLog, epochs: int, start: datetime | None) -> Iterator[str]:
    """The notices for a night of so many epochs, which began at `start`."""
    yield from _electrode_notices(log, epochs, start)
    chosen = log.montage.eeg.describe(log.channels)
    stand_ins = log.stand_ins(epochs)
    if stand_ins and (total := np.any([*stand_ins.values()], axis=0)).sum() >= _NOTABLE_EPOCHS:
        longest = max(stand_ins, key=lambda d: stand_ins[d].sum()).describe(log.channels)
        mostly = "mostly " if len(stand_ins) > 1 else ""
        yield (
            f'The stages came {mostly}from "{longest}" in place of "{chosen}" '
            f"{_when(total, start)}."
        )
    rescues = log.rescues(epochs)
    best = max(rescues, key=lambda derivation: rescues[derivation].sum(), default=None)
    if best and rescues[best].sum() >= _NOTABLE_EPOCHS:
        name = best.describe(log.channels)
        yield (
            f'"{name}" was good while "{chosen}" was not, {_when(rescues[best], start)}. To '
            f"stage from it, run `edgesleep replay` with --eeg {shlex.quote(name)}."
        )
    if rejected := len(log.ledger.rejected):
        yield (
            f"{_minutes(rejected)} had been staged before the signal was found to be no EEG. "
            "The totals and the report leave that time out; the CSV and the stored epochs "
            "keep the stages that were given."
        )


def _electrode_notices(log: SignalLog, epochs: int, start: datetime | None) -> Iterator[str]:
    """One notice for all the electrodes that had the same fault at the same times."""
    affected: dict[tuple[Quality, str], list[str]] = defaultdict(list)
    for name, masks in log.electrode_faults(epochs).items():
        for quality in FAULTS:
            if quality in masks and _is_notable(quality, masks[quality]):
                affected[quality, _when(masks[quality], start)].append(name)
    advised = set()
    for (quality, when), names in affected.items():
        symptom, cure = FAULTS[quality]
        yield f"{_listed(names)} {symptom} {when}." + ("" if cure in advised else f" {cure}")
        advised.add(cure)


def _is_notable(quality: Quality, mask: Mask) -> bool:
    if quality is Quality.SUSPECT:  # any night has single ones
        return bool(np.diff(runs_of(mask)).max() >= _NOTABLE_EPOCHS)
    return quality in NOT_EEG or bool(mask.sum() >= _NOTABLE_EPOCHS)


def _when(mask: Mask, start: datetime | None) -> str:
    runs = runs_of(mask)
    first, last = (clock(start, int(epoch) * EPOCH_S) for epoch in (runs[0, 0], runs[-1, 1]))
    length = _minutes(int(mask.sum()))
    if len(runs) == 1:
        return f"from {first} to {last} ({length})"
    return f"{len(runs)} times between {first} and {last} ({length} in all)"


def _minutes(epochs: int) -> str:
    return f"{epochs * EPOCH_S / 60:g} min"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(f'"{name}"' for name in names[:_MAX_NAMED]) + more
