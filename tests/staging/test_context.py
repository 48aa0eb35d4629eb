"""What reaches a model's memory, seen through a stand-in whose outputs show all it has read."""

from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Forget, Ledger, Reject, Restart, Verdict
from edgesleep.staging.card import MAX_STEPS, Card
from edgesleep.staging.context import Context
from edgesleep.staging.features import Input
from edgesleep.staging.model import Model

SHAPES = [(3, 1, True), (21, 1, False), (5, 2, True), (1, 0, True)]


class Given(NamedTuple):
    """An epoch that does not know its place in the night yet."""

    value: float = 0
    eeg: Quality = Quality.OK
    eog_usable: bool = True
    commands: tuple = ()

    def at(self, index):
        verdict = Verdict(index, self.eeg, self.eog_usable, self.commands)
        return Input({"x": np.float32([self.value])}, verdict)


MISSING = Given(0, Quality.MISSING, False)


def staged(given, context=3, lookahead=1, stateful=True, block=1, runs=None):
    """Each final epoch's first probability, which depends on the whole window and the state."""

    def run(arrays):
        if runs is not None:
            runs.append(len(arrays["x"]))
        values, state = arrays["x"][:, 0] * (1 + arrays["present"][:, 1]), arrays.get("state")
        total, votes = np.zeros(1, np.float32) if state is None else state, []
        for window in np.correlate(values, np.arange(1, context + 1)):
            total = np.float32(0.9 * total * stateful + window)
            votes.append([1 + np.sin(total[0]), 1, 1, 1, 1])
        votes = np.float32(votes) + 0 * total  # as in a graph, a NaN spoils the whole run
        return {"final": votes, "live": votes} | ({"next_state": total} if stateful else {})

    card = Card("toy", "toy", 1, context_epochs=context, lookahead_epochs=lookahead)
    shapes = {"x": (context, 1), "present": (context, 2)} | ({"state": (1,)} if stateful else {})
    model = Model(Path(), card, SimpleNamespace(run=run), shapes, MAX_STEPS)
    night, pairs = Context(model), []
    inputs = [epoch.at(index) for index, epoch in enumerate(given)]
    for first in range(0, len(inputs), block):
        pairs += night.push(inputs[first : first + block])
    return [final for _, final in pairs if final] + night.finish()


def good(count, first=1):
    return [Given(n) for n in range(first, first + count)]


def shares(epochs):
    return [None if epoch.stage == "?" else epoch.probabilities[0] for epoch in epochs]


@pytest.mark.parametrize("shape", SHAPES)
def test_an_outlier_is_staged_and_every_other_epoch_is_as_if_it_were_missing(shape):
    (epoch,) = good(1, 1000)
    outlier = epoch._replace(eeg=Quality.SUSPECT, commands=(Forget(range(8, 9)),))
    found, without, remembered = (
        shares(staged([*good(8), middle, *good(8)], *shape)) for middle in (outlier, MISSING, epoch)
    )
    assert found == [*without[:8], remembered[8], *without[9:]]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("late", [1, 7, 39])
def test_an_artefact_that_is_recognised_late_is_forgotten(shape, late):
    found = Given(0, Quality.NOISE, False, (Reject(range(30, 30 + late), Quality.NOISE),))
    epochs = staged([*good(30), *good(late, 500), found, *good(9)], *shape)
    expected = staged([*good(30), *[MISSING] * (late + 1), *good(9)], *shape)
    assert epochs[-9:] == expected[-9:]
    if shape[1]:  # the epoch that was not final yet keeps only its live stage
        last = epochs[29 + late]
        assert (last.stage, last.quality) == ("?", "noise") and last.live_stage != "?"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_restart_forgets_the_fitting_and_warms_up_again(shape):
    first, second, *rest = good(15)
    first = first._replace(eeg=Quality.SUSPECT, commands=(Forget(range(20, 21)),))
    second = second._replace(commands=(Restart(20),))
    epochs = staged([*good(20, 500), first, second, *rest], *shape)[21:]
    expected = staged(good(15), *shape)[1:]
    assert shares(epochs) == shares(expected)
    assert [epoch.quality for epoch in epochs] == ["warm-up"] * 9 + ["ok"] * 5


def test_a_loose_eog_is_forgotten_and_its_eeg_is_not():
    no_eog = [epoch._replace(eog_usable=False) for epoch in good(12, 20)]
    found = no_eog[5]._replace(commands=(Forget(range(5, 10), only_eog=True),))
    epochs = staged([*good(5), *good(5, 20), found, *no_eog[6:]])
    assert epochs[-7:] == staged([*good(5), *no_eog])[-7:]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_epochs_before_a_restart_end_as_a_night_does(shape):
    first, *rest = good(15, 500)
    epochs = staged([*good(20), first._replace(commands=(Restart(20),)), *rest], *shape)
    assert shares(epochs) == shares(staged(good(20), *shape) + staged(good(15, 500), *shape))


def test_a_night_without_commands_is_staged_in_whole_blocks():
    runs = []
    staged([*good(100), *[MISSING] * 50, *good(42)], block=1000, runs=runs)
    assert runs == [MAX_STEPS + 2] * 3 + [3]


@st.composite
def troubled_nights(draw):
    night = good(250)
    for index in draw(st.sets(st.integers(0, 249), max_size=30)):
        earlier = range(max(index - draw(st.sampled_from([1, 4, 39, 40])), 0), index)
        commands = [
            Forget(range(index, index + 1)),
            Forget(earlier),
            Forget(earlier, only_eog=True),
            Reject(earlier, Quality.NOISE),
            Restart(earlier.start),
            Restart(index),
        ]
        night[index] = night[index]._replace(commands=(draw(st.sampled_from(commands)),))
    return night


@given(troubled_nights(), st.integers(2, 250), st.sampled_from(SHAPES))
def test_the_size_of_a_block_changes_nothing(night, block, shape):
    assert staged(night, *shape, block=block) == staged(night, *shape)


@given(troubled_nights(), st.sampled_from(SHAPES))
def test_the_memory_ends_as_if_the_ledger_had_been_known_from_the_start(night, shape):
    ledger = Ledger(epoch.at(index).verdict for index, epoch in enumerate(night))
    known = [
        Given(i + 1, eog_usable=ledger[i].eog_remembered) if ledger[i].remembered else MISSING
        for i in ledger.between_restarts(249)
    ]
    assert shares(staged(night + good(3), *shape)[-3:]) == shares(
        staged(known + good(3), *shape)[-3:]
    )


def test_overlapping_revisions_can_go_on_all_night():
    night = good(600)
    for index in range(40, 600, 39):
        night[index] = night[index]._replace(commands=(Forget(range(index - 40, index), True),))
    assert staged(night, block=600) == staged(night)


@pytest.mark.parametrize("block", [1, 30])
def test_a_nan_costs_only_the_steps_that_read_it(block):
    inputs = [*good(10), Given(np.nan), *good(10)]
    faulty = [e.index for e in staged(inputs, block=block) if e.quality == "model-fault"]
    assert faulty == [9, 10, 11]
