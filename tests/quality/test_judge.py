"""How the classifier's answers for single epochs add up to qualities and commands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from edgesleep.quality.checks import Quality
from edgesleep.quality.judge import Judge, Measures
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Forget, Reject, Restart

EEG, DOUBTFUL, NOISE, GROSS = -8, 2, 6, 12  # log odds of not being EEG
LETTERS = {Quality.OK: ".", Quality.SUSPECT: "s"}


def measures(log_odds=EEG, slope_uv=5, hum_uv=0, reasons=(1, 0, 0, 0)):
    probabilities = np.float32([expit(-log_odds), *np.multiply(reasons, expit(log_odds))])
    return Measures(20, slope_uv, hum_uv, probabilities)


def judged(epochs, **options):
    """A letter for each epoch, and the commands that concern earlier ones."""
    judge = Judge(**options)
    results = [judge(index, epoch) for index, epoch in enumerate(epochs)]
    for index, (quality, commands) in enumerate(results):
        assert (Forget(range(index, index + 1)) in commands) == (quality is Quality.SUSPECT)
    commands = [c for _, own in results for c in own if not isinstance(c, Forget)]
    return "".join(LETTERS.get(quality, "?") for quality, _ in results), commands


@pytest.mark.parametrize(
    ("log_odds", "letters", "rejected"),
    [
        ([EEG, DOUBTFUL, EEG, NOISE, EEG], ".s.s.", None),
        ([EEG, GROSS, EEG, GROSS, GROSS, EEG], ".s.s?.", range(3, 4)),
        ([EEG, NOISE, NOISE, -1, NOISE, EEG], ".s???.", range(1, 2)),
        ([EEG, *[DOUBTFUL] * 9], ".sssssss??", range(1, 8)),
        ([EEG, GROSS, 0, GROSS, NOISE, EEG], ".sss?.", range(1, 4)),
        ([0.9] * 100, "." * 100, None),
    ],
)
def test_doubt_is_suspect_and_only_evidence_that_adds_up_costs_the_stage(
    log_odds, letters, rejected
):
    expected = [Reject(rejected, Quality.NOISE)] if rejected else []
    assert judged(map(measures, log_odds)) == (letters, expected)


def test_an_eog_is_never_suspect_and_is_still_rejected_from_the_start():
    epochs = [measures(), measures(slope_uv=500), measures(NOISE), measures(NOISE)]
    assert judged(epochs, eye=True) == ("...?", [Reject(range(2, 3), Quality.NOISE)])


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"reasons": (0.2, 0.7, 0.1, 0)}, "pops"),
        ({"reasons": (0, 0, 0, 1)}, "heartbeat"),
        ({"hum_uv": 101}, "hum"),
    ],
)
def test_a_fault_is_named_after_its_commonest_recent_reason(options, fault):
    judge = Judge()
    epochs = [measures(GROSS, **options)] * 10 + [measures(GROSS)] * 10
    assert [judge(*numbered)[0] for numbered in enumerate(epochs)] == [
        "suspect",
        *[fault] * 16,
        *["noise"] * 3,
    ]


@pytest.mark.parametrize(
    ("slopes_uv", "letters", "commands"),
    [
        ([5] * 20 + [30] * 12, "." * 32, []),
        ([5] * 20 + [50] * 9 + [5], "." * 20 + "s" * 9 + ".", []),
        ([5] * 20 + [0.5] * 12, "." * 20 + "s" * 9 + "...", [Restart(20)]),
        ([500, 5, 5, 5], ".s..", [Restart(1)]),
    ],
)
def test_a_level_far_from_the_nights_is_suspect_until_it_has_lasted(slopes_uv, letters, commands):
    assert judged(measures(slope_uv=slope_uv) for slope_uv in slopes_uv) == (letters, commands)


def test_artefact_does_not_set_the_level():
    epochs = [measures()] * 5 + [measures(DOUBTFUL, 500)] * 30 + [measures()] * 2
    assert judged(epochs)[0].endswith("?..")


@given(
    st.lists(
        st.tuples(st.integers(1, 30), st.floats(-3, 3), st.sampled_from([5, 500])), max_size=80
    )
)
def test_no_command_reaches_further_back_than_a_model_can_go(epochs):
    judge, index = Judge(), 0
    for gap, log_odds, slope_uv in epochs:
        index += gap
        for command in judge(index, measures(log_odds, slope_uv))[1]:
            oldest = command.epoch if isinstance(command, Restart) else command.epochs.start
            assert index - MAX_REVISED_EPOCHS <= oldest <= index
