"""Let a spare derivation stand in for an EEG that has gone bad, until that recovers."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from statistics import median

import numpy as np

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import Quality
from edgesleep.quality.deriver import Derived
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Command, Restart
from edgesleep.quality.traces import Trace

_RECOVERY_EPOCHS = 10  # a channel that comes and goes must not swap the montage each time
_GAIN_EPOCHS = 120
# The ratio between two channels varies with the stage. A larger change is one of level.
_NEW_LOG_GAIN = math.log(1.5)


@dataclass
class _Candidate:
    """The recent history of the EEG, or of one spare."""

    steady_epochs: int = 0  # in a row
    # By epoch: the log of the gain that would have brought it to the level of the staged signal.
    log_gains: dict[int, float] = field(default_factory=dict)

    def note_gain(self, index: int, log_gain: float) -> None:
        self.log_gains[index] = log_gain
        if len(self.log_gains) > _GAIN_EPOCHS:
            del self.log_gains[next(iter(self.log_gains))]

    def discard_gains(self, commands: Sequence[Command]) -> None:
        """Drop the gains that these commands show to be wrong."""
        for command in commands:
            for index in list(self.log_gains) if isinstance(command, Restart) else command.epochs:
                self.log_gains.pop(index, None)

    def log_gain(self) -> float:
        """The usual gain, or the latest if the electrode has come back at another level."""
        gains = list(self.log_gains.values())
        usual, latest = median(gains), median(gains[-_RECOVERY_EPOCHS:])
        return latest if abs(latest - usual) > _NEW_LOG_GAIN else usual


class Fallback:
    """Chooses, epoch by epoch, among the EEG and its spares. Unless it `switches`, it only advises.

    Whichever takes over is scaled to the level of the signal that was staged before it, so that the
    model's memory of the night still fits. Where that level is unknown, the memory restarts.
    """

    def __init__(self, spares: int, *, switches: bool) -> None:
        self._switches = switches
        self._candidates = [_Candidate() for _ in range(1 + spares)]
        self._current = 0
        self._log_gain = 0.0
        self._staged_from: deque[int] = deque(maxlen=MAX_REVISED_EPOCHS + 1)
        self._rescue: int | None = None

    def choose(self, index: int, offered: Sequence[Derived]) -> tuple[Derived, Derivation | None]:
        """The epoch to stage, from that of the EEG and then of each spare.

        Also returns the spare that would have taken over, had that been allowed.
        """
        if len(offered) == 1:
            return offered[0], None
        traces = [derived.trace for derived in offered]
        for candidate, trace in zip(self._candidates, traces, strict=True):
            steady = trace.usable and not trace.outlier
            candidate.steady_epochs = candidate.steady_epochs + 1 if steady else 0
            candidate.discard_gains(trace.commands)
        if self._switches:
            return self._stage(index, offered, self._choice(traces)), None
        if traces[0].usable or not (self._rescue and traces[self._rescue].usable):
            self._rescue = None if traces[0].usable else self._best(traces)
        return offered[0], offered[self._rescue].derivation if self._rescue else None

    def _best(self, traces: Sequence[Trace]) -> int | None:
        """The first good candidate that has proved itself, or else the first good one."""
        good = [number for number, trace in enumerate(traces) if _is_good(trace)]
        return next(iter([*filter(self._is_proven, good), *good]), None)

    def _is_proven(self, number: int) -> bool:
        return self._candidates[number].steady_epochs >= _RECOVERY_EPOCHS

    def _choice(self, traces: Sequence[Trace]) -> int:
        best, current = self._best(traces), traces[self._current]
        if best is not None and not current.usable:
            return best
        if best is not None and best < self._current and self._is_proven(best):
            return best
        # A spare must never give a worse epoch than the EEG would have given.
        return 0 if _rank(traces[0]) > _rank(current) else self._current

    def _stage(self, index: int, offered: Sequence[Derived], number: int) -> Derived:
        self._staged_from.append(number)
        commands = list(self._commands_for_staged_epochs(index, offered))
        for candidate in self._candidates:
            candidate.discard_gains(commands)
        if number != self._current:
            self._current, candidate = number, self._candidates[number]
            self._log_gain = candidate.log_gain() if candidate.log_gains else 0.0
            if not candidate.log_gains:
                commands.insert(0, Restart(index))
                for other in self._candidates:
                    other.log_gains.clear()

        staged = offered[number].trace
        for candidate, (trace, *_) in zip(self._candidates, offered, strict=True):
            if _is_good(staged) and _is_good(trace):
                candidate.note_gain(index, self._log_gain + _log_level(staged) - _log_level(trace))
        samples_uv = staged.samples_uv * np.float32(math.exp(self._log_gain))
        trace = replace(staged, samples_uv=samples_uv, commands=tuple(commands))
        return offered[number]._replace(trace=trace)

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


def _rank(trace: Trace) -> int:
    return trace.usable + _is_good(trace)


def _log_level(trace: Trace) -> float:
    assert trace.measures
    return math.log(trace.measures.amplitude_uv * trace.measures.slope_uv) / 2
