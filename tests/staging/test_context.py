"""What reaches a model's memory, seen through a stand-in whose outputs show all it has read."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.quality.checks import Quality
from edgesleep.quality.judge import Memory
from edgesleep.staging.card import MAX_STEPS, Card
from edgesleep.staging.context import Context, Input
from edgesleep.staging.model import Model

SHAPES = [(3, 1, True), (21, 1, False), (5, 2, True), (1, 0, True)]
MISSING = Input({}, Quality.MISSING, False)


def staged(inputs, context=3, lookahead=1, stateful=True, block=1):
    """Each final epoch's first probability, which depends on the whole window and the state."""

    def run(arrays):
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
    for first in range(0, len(inputs), block):
        pairs += night.push_block(inputs[first : first + block])
    return [final for _, final in pairs if final] + night.finish()


def good(count, first=1):
    return [Input({"x": np.float32([n])}, Quality.OK, True) for n in range(first, first + count)]


def shares(epochs):
    return [None if epoch.stage == "?" else epoch.probabilities[0] for epoch in epochs]


@pytest.mark.parametrize("shape", SHAPES)
def test_an_outlier_is_staged_and_every_other_epoch_is_as_if_it_were_missing(shape):
    (epoch,) = good(1, 1000)
    outlier = epoch._replace(eeg=Quality.SUSPECT, eeg_memory=Memory(outlier=True))
    found, without, remembered = (
        shares(staged([*good(8), middle, *good(8)], *shape)) for middle in (outlier, MISSING, epoch)
    )
    assert found == [*without[:8], remembered[8], *without[9:]]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("late", [1, 7, 39])
def test_junk_that_is_recognised_late_is_forgotten(shape, late):
    found = Input({}, Quality.NOISE, False, Memory(False, late, "noise", late))
    epochs = staged([*good(30), *good(late, 500), found, *good(9)], *shape)
    expected = staged([*good(30), *[MISSING] * (late + 1), *good(9)], *shape)
    assert epochs[-9:] == expected[-9:]
    if shape[1]:  # the epoch that was not final yet keeps only its live stage
        last = epochs[29 + late]
        assert (last.stage, last.quality) == ("?", "noise") and last.live_stage != "?"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_restart_forgets_the_fitting_and_warms_up_again(shape):
    first, second, *rest = good(15)
    first = first._replace(eeg=Quality.SUSPECT, eeg_memory=Memory(outlier=True))
    second = second._replace(eeg_memory=Memory(restart=2))
    epochs = staged([*good(20, 500), first, second, *rest], *shape)[21:]
    expected = staged(good(15), *shape)[1:]
    assert shares(epochs) == shares(expected)
    assert [epoch.quality for epoch in epochs] == ["warm-up"] * 9 + ["ok"] * 5


def test_a_loose_eog_is_forgotten_and_its_eeg_is_not():
    no_eog = [epoch._replace(eog_usable=False) for epoch in good(12, 20)]
    found = no_eog[5]._replace(eog_memory=Memory(forget_before=5))
    epochs = staged([*good(5), *good(5, 20), found, *no_eog[6:]])
    assert epochs[-7:] == staged([*good(5), *no_eog])[-7:]


MEMORIES = [
    Memory(outlier=True),
    Memory(forget_before=4),
    Memory(forget_before=39),
    Memory(restart=2),
]


@given(
    st.dictionaries(st.integers(0, 249), st.sampled_from(MEMORIES), max_size=30),
    st.integers(2, 250),
    st.sampled_from(SHAPES),
)
def test_the_size_of_a_block_changes_nothing(memories, block, shape):
    inputs = good(250)
    for index, memory in memories.items():
        inputs[index] = inputs[index]._replace(eeg_memory=memory)
    assert staged(inputs, *shape, block=block) == staged(inputs, *shape)


@pytest.mark.parametrize("block", [1, 30])
def test_a_nan_costs_only_the_steps_that_read_it(block):
    inputs = [*good(10), Input({"x": np.float32([np.nan])}, Quality.OK, True), *good(10)]
    faulty = [e.index for e in staged(inputs, block=block) if e.quality == "model-fault"]
    assert faulty == [9, 10, 11]
