"""Let a spare derivation stand in for an EEG that has gone bad, until that recovers."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import median

import numpy as np

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import Quality
from edgesleep.quality.deriver import Derived
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Command, Forget, Restart
from edgesleep.quality.traces import Trace

_GAIN_EPOCHS = 120


class Fallback:
    """Chooses, epoch by epoch, among the EEG and its spares. Unless it `switches`, it only advises.

    A spare fills only the epochs that would have no stage. It is scaled to the EEG's level, so that
    the model's memory of the night still fits, and where that cannot be done the memory restarts.
    When the EEG is soon back, the model forgets the spare, and goes on as it would have without it.
    """

    def __init__(self, spares: int, *, switches: bool) -> None:
        self._switches = switches
        self._current = 0  # the EEG, or the number of a spare from 1
        self._gain = 1.0
        self._at_eegs_level = True  # whether the model's memory is
        # For each spare, by epoch: the log of the gain that brings it to the EEG's level.
        self._log_gains: dict[int, dict[int, float]] = {n: {} for n in range(1, spares + 1)}
        # For the newest epoch, those that can be revised, and the one before them.
        self._staged_from: deque[int] = deque(maxlen=MAX_REVISED_EPOCHS + 2)

    def choose(self, index: int, offered: Sequence[Derived]) -> tuple[Derived, Derivation | None]:
        """The epoch to stage, from that of the EEG and then of each spare.

        Also returns the spare that would have taken over, had that been allowed.
        """
        if len(offered) == 1:
            return offered[0], None
        traces = [derived.trace for derived in offered]
        number = self._choice(traces)
        if not self._switches:
            self._current = number
            return offered[0], offered[self._current].derivation if self._current else None

        self._learn_gains(index, traces)
        self._staged_from.append(number)
        commands = list(self._commands_for_staged_epochs(index, offered))
        if number != self._current:
            fitted = self._at_eegs_level
            self._switch_to(number)
            if not (fitted and self._at_eegs_level):
                commands.insert(0, Restart(index))
            elif number == 0 and 0 in (before := list(self._staged_from)[-2::-1]):
                commands.insert(0, Forget(range(index - before.index(0), index)))
        elif number and any(isinstance(command, Restart) for command in commands):
            self._at_eegs_level = False
        samples_uv = traces[number].samples_uv * np.float32(self._gain)
        trace = replace(traces[number], samples_uv=samples_uv, commands=tuple(commands))
        return offered[number]._replace(trace=trace), None

    def _choice(self, traces: Sequence[Trace]) -> int:
        """The EEG while it is usable, then the current spare, then the first good one."""
        if traces[0].usable:
            return 0
        good = (number for number, trace in enumerate(traces) if _is_good(trace))
        return self._current if traces[self._current].usable else next(good, self._current)

    def _switch_to(self, number: int) -> None:
        log_gains = self._log_gains.get(number)
        self._current, self._at_eegs_level = number, number == 0 or bool(log_gains)
        self._gain = math.exp(median(log_gains.values())) if log_gains else 1.0

    def _learn_gains(self, index: int, traces: Sequence[Trace]) -> None:
        """Note each spare's gain while both are good, and drop those that turn out wrong."""
        for number, log_gains in self._log_gains.items():
            eeg, spare = traces[0], traces[number]
            for command in (*eeg.commands, *spare.commands):
                for epoch in list(log_gains) if isinstance(command, Restart) else command.epochs:
                    log_gains.pop(epoch, None)
            if _is_good(eeg) and _is_good(spare):
                log_gains[index] = _log_level(eeg) - _log_level(spare)
            if len(log_gains) > _GAIN_EPOCHS:
                del log_gains[next(iter(log_gains))]

    def _commands_for_staged_epochs(
        self, index: int, offered: Sequence[Derived]
    ) -> Iterator[Command]:
        """Each candidate's commands, cut down to the epochs that were staged from it."""
        start = index + 1 - len(self._staged_from)
        if not any(derived.trace.commands for derived in offered):
            return
        for number, run in groupby(self._staged_from):
            stop = start + len(list(run))
            for command in offered[number].trace.commands:
                if isinstance(command, Restart):
                    if stop > index:
                        yield Restart(max(command.epoch, start))
                elif own := range(max(command.epochs.start, start), min(command.epochs.stop, stop)):
                    yield replace(command, epochs=own)
            start = stop


def _is_good(trace: Trace) -> bool:
    return trace.quality in (Quality.OK, Quality.MOVEMENT)


def _log_level(trace: Trace) -> float:
    assert trace.measures
    return math.log(trace.measures.amplitude_uv * trace.measures.slope_uv) / 2
