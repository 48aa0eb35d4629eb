"""Slide a model's window of epochs along a night, and keep its memory free of bad signal.

The memory is the model's state and the older epochs in its window. An outlier is absent from both,
and is staged by extra steps whose state is thrown away. When earlier epochs turn out to be junk,
the state goes back to what it was before them, and steps forward again without them.

The model takes many steps in one run, and gives only the state after the last. A state from within
a run is worked out again when it is needed, which is seldom.
"""

import copy
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesleep.dsp.frontends import EpochArrays
from edgesleep.quality.checks import Quality
from edgesleep.quality.judge import AS_USUAL, MAX_REVISED_EPOCHS, Memory
from edgesleep.signals import Floats
from edgesleep.staging.card import MAX_STEPS
from edgesleep.staging.epoch import Epoch, EpochVotes, count_block
from edgesleep.staging.model import Model, Outputs

# A model with a long memory has little to compare the first epochs with, so they are marked.
WARM_UP_EPOCHS = 10
WARM_UP = "warm-up"


class Input(NamedTuple):
    """One epoch's row from the front end, and the judgement of its signals."""

    row: EpochArrays
    eeg: Quality
    eog_usable: bool
    eeg_memory: Memory = AS_USUAL
    eog_memory: Memory = AS_USUAL


@dataclass(slots=True)
class _Slot:
    """One recent epoch."""

    index: int
    row: EpochArrays
    quality: Quality
    eog_usable: bool
    remembered: bool
    state_before: Floats | None = None  # known where a run began
    remembered_before: int = 0  # how many epochs the memory held


class Context:
    """Runs a model over one night, and gives each epoch a live and a final stage."""

    def __init__(self, model: Model) -> None:
        self._model, self._card = model, model.card
        self._shapes = dict(model.input_shapes)
        state = self._shapes.pop("state", None)
        self._state = None if state is None else np.zeros(state, np.float32)
        # Back to the start of the run that held the oldest epoch which can be revised.
        kept = MAX_REVISED_EPOCHS + 2 * (MAX_STEPS + self._card.context_epochs)
        self._slots: deque[_Slot] = deque(maxlen=kept)
        self._next_index = self._remembered = 0
        self._live_stages: dict[int, str] = {}  # of the epochs that are not final yet

    def push(
        self, row: EpochArrays, eeg: Quality, eog_usable: bool
    ) -> tuple[Epoch | None, Epoch | None]:
        """The live stage of this epoch, and the final one of an earlier epoch, if any."""
        return self.push_block([Input(row, eeg, eog_usable)])[0]

    def push_block(self, inputs: Iterable[Input]) -> list[tuple[Epoch | None, Epoch | None]]:
        """As `push`, for several epochs in a row."""
        votes: list[tuple[EpochVotes | None, EpochVotes | None]] = []
        first = self._next_index  # of the steps that are still to be run
        for row, eeg, eog_usable, eeg_memory, eog_memory in inputs:
            unusual = eeg_memory is not AS_USUAL or eog_memory is not AS_USUAL
            if unusual or self._next_index - first == MAX_STEPS:
                votes += self._stage_from(first)
                first = self._next_index
            if unusual:
                self._revise(eeg_memory, eog_memory)
            remembered = eeg.usable and not eeg_memory.outlier
            self._slots.append(_Slot(self._next_index, row, eeg, eog_usable, remembered))
            self._next_index += 1
        votes += self._stage_from(first)
        lives, finals = ([pair[head] for pair in votes] for head in (0, 1))
        live_epochs = count_block(lives, self._card.live_temperature, {})
        self._live_stages.update((epoch.index, epoch.stage) for epoch in live_epochs if epoch)
        final_epochs = count_block(finals, self._card.final_temperature, self._live_stages)
        return list(zip(live_epochs, final_epochs, strict=True))

    def finish(self) -> list[Epoch]:
        """The final stages of the last epochs, whose successors count as missing."""
        padding = [Input({}, Quality.MISSING, False)] * self._card.lookahead_epochs
        return [final for _, final in self.push_block(padding) if final]

    def copy(self) -> "Context":
        """The same night so far, to be continued in another way."""
        other = copy.copy(self)
        other._slots = deque(map(copy.copy, self._slots), self._slots.maxlen)
        other._live_stages = dict(self._live_stages)
        return other

    def _slot(self, index: int) -> _Slot:
        return self._slots[index - self._next_index]

    def _stage_from(self, first: int) -> list[tuple[EpochVotes | None, EpochVotes | None]]:
        """The live and the final votes of each step from `first` on."""
        lookahead = self._card.lookahead_epochs
        return [
            (
                self._votes(outputs, "live", step, step) if "live" in outputs else None,
                self._votes(outputs, "final", step, step - lookahead)
                if step >= lookahead
                else None,
            )
            for step, outputs in enumerate(self._advance_from(first), first)
        ]

    def _advance_from(self, first: int) -> list[Outputs]:
        """Take the memory, which stands before the step `first`, through the newest epoch."""
        if first == self._next_index:
            return []
        for index in range(first, self._next_index):
            slot = self._slot(index)
            slot.state_before = self._state if index == first else None
            slot.remembered_before = self._remembered
            self._remembered += slot.remembered
        outputs, self._state = self._model.run(self._epochs(first, self._next_index), self._state)
        return outputs

    def _state_before(self, index: int) -> Floats | None:
        slot = self._slot(index)
        if self._state is not None and slot.state_before is None:
            first = index
            while (state := self._slot(first).state_before) is None:
                first -= 1
            slot.state_before = self._model.run(self._epochs(first, index), state)[1]
        return slot.state_before

    def _votes(self, outputs: Outputs, head: str, step: int, index: int) -> EpochVotes:
        """What the step whose newest epoch is `step` says of the epoch `index`."""
        slot = self._slot(index)
        if not slot.quality.usable:
            return EpochVotes(index, None, slot.quality.value)
        if not slot.remembered:
            epochs = self._epochs(step if self._state is None else index, step + 1, also=slot)
            outputs = self._model.run(epochs, self._state_before(index))[0][-1]
        young = slot.quality is Quality.OK and self._is_warming_up(step, index)
        unfamiliar = "novelty" in outputs and bool(outputs["novelty"][0] > 1)
        return EpochVotes(
            index, outputs[head], WARM_UP if young else slot.quality.value, unfamiliar
        )

    def _is_warming_up(self, step: int, index: int) -> bool:
        """A model without a state remembers only its window, so it warms up after a gap too."""
        if self._state is not None:
            return self._slot(index).remembered_before < WARM_UP_EPOCHS
        if self._card.context_epochs - self._card.lookahead_epochs <= WARM_UP_EPOCHS:
            return False
        earlier = range(max(step + 1 - self._card.context_epochs, 0), index)
        return sum(self._slot(other).remembered for other in earlier) < WARM_UP_EPOCHS

    def _epochs(self, first: int, stop: int, also: _Slot | None = None) -> dict[str, Floats]:
        """What these steps read: zeros, but for the epochs that are remembered and for `also`."""
        oldest = first + 1 - self._card.context_epochs
        slots = map(self._slot, range(max(oldest, 0), stop))
        seen = [slot for slot in slots if slot.remembered or slot is also]
        epochs = {}
        for name, (_, *shape) in self._shapes.items():
            epochs[name] = array = np.zeros((stop - oldest, *shape), np.float32)
            for slot in seen:
                row = (1, slot.eog_usable) if name == "present" else slot.row[name]
                array[slot.index - oldest] = row
        return epochs

    def _revise(self, eeg: Memory, eog: Memory) -> None:
        """Change what is remembered of earlier epochs, and work out the memory again."""
        newest_first = list(reversed(self._slots))[: MAX_REVISED_EPOCHS + self._card.context_epochs]
        if eeg.restart:  # a later revision may go back to the memory that ends here
            for slot in reversed(newest_first):
                self._state_before(slot.index)
        for slot in newest_first[: eeg.forget_before]:
            slot.remembered = False
        for slot in newest_first[: eeg.junk_before]:
            slot.quality = Quality(eeg.fault)
        for slot in newest_first[: eog.forget_before]:
            slot.eog_usable = False
        count = eeg.restart - 1 if eeg.restart else max(eeg.forget_before, eog.forget_before)
        first = self._next_index - min(count, len(newest_first))
        if eeg.restart:
            for slot in newest_first:
                slot.remembered = slot.index >= first and slot.quality.usable
            self._state = None if self._state is None else np.zeros_like(self._state)
            self._remembered = 0
        elif first < self._next_index:
            self._state = self._state_before(first)
            self._remembered = self._slot(first).remembered_before
        if self._state is not None:
            self._advance_from(first)
