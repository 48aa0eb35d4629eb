"""Slide a model's window of epochs along a night, and keep its memory true to the ledger.

The memory is the model's state and the older epochs in its window. It holds only the epochs that
the ledger marks as remembered, since the last restart. Any other usable epoch is staged by extra
steps whose state is thrown away. When the ledger changes an earlier epoch, the later states are
dropped, and are worked out again.

The model takes many steps in one run, and gives only the state after the last. So a run ends only
where a verdict has commands, and a state from within a run is worked out when it is needed.
"""

import copy
from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from edgesleep.dsp.frontends import EpochArrays
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Ledger, Verdict
from edgesleep.signals import Floats
from edgesleep.staging.card import MAX_STEPS
from edgesleep.staging.confidence import RunningConfidence
from edgesleep.staging.epoch import Epoch, EpochVotes, count_votes
from edgesleep.staging.features import Input
from edgesleep.staging.model import Model, Outputs

# A model with a long memory has little to compare the first epochs with, so they are marked.
WARM_UP_EPOCHS = 10


class Context:
    """Runs a model over one night, and gives each epoch a live and a final stage."""

    def __init__(self, model: Model) -> None:
        self._model, self._card = model, model.card
        self._shapes = dict(model.input_shapes)
        self._state_shape = self._shapes.pop("state", None)
        self._ledger = Ledger()
        # Back to the start of the run that held the oldest epoch which can be revised.
        self._reach = MAX_REVISED_EPOCHS + self._card.lookahead_epochs + MAX_STEPS
        self._rows: deque[EpochArrays] = deque(
            maxlen=self._reach + MAX_STEPS + self._card.context_epochs
        )
        self._states: dict[int, Floats | None] = {}  # the state before a step, where it is known
        self._live_stages: dict[int, str] = {}  # of the epochs that are not final yet
        self._confidence = RunningConfidence()

    def push(self, inputs: Sequence[Input]) -> list[tuple[Epoch | None, Epoch | None]]:
        """For each of the next epochs: its live stage, and the final one of an earlier epoch."""
        votes: list[tuple[EpochVotes | None, EpochVotes | None]] = []
        first = len(self._ledger)  # of the steps that are still to be run
        for row, verdict in inputs:
            if verdict.commands or verdict.index - first == MAX_STEPS:
                votes += self._stage_from(first)
                first = verdict.index
            self._rows.append(row)
            if (changed := self._ledger.record(verdict)) < verdict.index:
                self._states = {at: state for at, state in self._states.items() if at <= changed}
                self._state_before(changed)  # so that known states stay at most a run apart
        votes += self._stage_from(first)
        lives, finals = ([pair[head] for pair in votes] for head in (0, 1))
        live_epochs = count_votes(lives, self._card.live_temperature, {})
        self._live_stages.update((epoch.index, epoch.stage) for epoch in live_epochs if epoch)
        final_epochs = count_votes(finals, self._card.final_temperature, self._live_stages)
        verdicts = (verdict for _, verdict in inputs)
        return list(map(self._confidence.mark, verdicts, live_epochs, final_epochs))

    def finish(self) -> list[Epoch]:
        """The final stages of the last epochs, whose successors count as missing."""
        after = range(len(self._ledger), len(self._ledger) + self._card.lookahead_epochs)
        padding = [Input({}, Verdict(index, Quality.MISSING)) for index in after]
        return [final for _, final in self.push(padding) if final]

    def copy(self) -> "Context":
        """The same night so far, to be continued in another way."""
        other = copy.copy(self)
        other._ledger, other._rows = self._ledger.copy(), self._rows.copy()
        other._states, other._live_stages = self._states.copy(), self._live_stages.copy()
        other._confidence = self._confidence.copy()
        return other

    def _stage_from(self, first: int) -> list[tuple[EpochVotes | None, EpochVotes | None]]:
        """The live and the final votes of each step from `first` on."""
        stop, lookahead = len(self._ledger), self._card.lookahead_epochs
        if first == stop:
            return []
        results, self._states[stop] = self._model.run(
            self._window(first, stop), self._state_before(first)
        )
        votes = [
            (
                self._votes(outputs, "live", step, step) if "live" in outputs else None,
                self._votes(outputs, "final", step, step - lookahead)
                if step >= lookahead
                else None,
            )
            for step, outputs in enumerate(results, first)
        ]
        self._states = {at: s for at, s in self._states.items() if at >= stop - self._reach}
        return votes

    def _state_before(self, step: int) -> Floats | None:
        if self._state_shape is None:
            return None
        start = self._ledger.between_restarts(step).start
        known = max((at for at in self._states if start < at <= step), default=start)
        state = self._states[known] if known > start else np.zeros(self._state_shape, np.float32)
        if known < step:
            state = self._states[step] = self._model.run(self._window(known, step), state)[1]
        return state

    def _votes(self, outputs: Outputs, head: str, step: int, index: int) -> EpochVotes:
        """What the step whose newest epoch is `step` says of the epoch `index`."""
        entry, neighbours = self._ledger[index], self._ledger.between_restarts(index)
        if not entry.quality.usable:
            return EpochVotes(index, None, entry.quality)
        if not entry.remembered or step not in neighbours:  # the step has not seen this epoch
            first = step if self._state_shape is None else index
            window = self._window(first, step + 1, staged=index)
            outputs = self._model.run(window, self._state_before(index))[0][-1]
        young = entry.quality is not Quality.SUSPECT and self._is_warming_up(
            step, neighbours.start, index
        )
        return EpochVotes(index, outputs[head], Quality.WARM_UP if young else entry.quality)

    def _is_warming_up(self, step: int, oldest: int, index: int) -> bool:
        """A model without a state remembers only its window, so it warms up after a gap too."""
        if self._state_shape is None:
            if self._card.context_epochs - self._card.lookahead_epochs <= WARM_UP_EPOCHS:
                return False
            oldest = max(oldest, step + 1 - self._card.context_epochs)
        remembered = (at for at in reversed(range(oldest, index)) if self._ledger[at].remembered)
        return len(list(islice(remembered, WARM_UP_EPOCHS))) < WARM_UP_EPOCHS

    def _window(self, first: int, stop: int, staged: int | None = None) -> dict[str, Floats]:
        """What these steps read: zeros, but for the remembered epochs and the `staged` one."""
        ledger, oldest = self._ledger, first + 1 - self._card.context_epochs
        neighbours = ledger.between_restarts(first if staged is None else staged)
        near = range(max(oldest, neighbours.start), min(stop, neighbours.stop))
        seen = [index for index in near if ledger[index].remembered or index == staged]
        rows = [self._rows[index - len(ledger)] for index in seen]
        window = {}
        for name, (_, *shape) in self._shapes.items():
            window[name] = array = np.zeros((stop - oldest, *shape), np.float32)
            for index, row in zip(seen, rows, strict=True):
                is_flags = name == "present"
                array[index - oldest] = (1, ledger[index].eog_remembered) if is_flags else row[name]
        return window
