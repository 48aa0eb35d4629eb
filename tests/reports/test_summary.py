import numpy as np
import pytest

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.checks import Quality
from edgesleep.quality.epochs import EpochCutter
from edgesleep.reports.summary import UNFAMILIAR_ADVICE, NightSummary
from edgesleep.signals import Channel
from edgesleep.staging.epoch import unusable_epoch
from edgesleep.staging.pipeline import Step
from tests.ui.screens import empty_log, epoch


def summary_of(stages, scorer=None, *, first=0, unfamiliar=()):
    summary = NightSummary("night", None, empty_log(), scorer)
    for index, stage in enumerate(stages, first):
        summary.on_step(Step(None, None, epoch(index, stage, unfamiliar=index in unfamiliar)))
    return summary


def test_unusable_epochs_are_neither_sleep_nor_wake():
    text = summary_of(["W"] * 4 + ["?"] * 6 + ["N2"] * 10).text()
    assert "night: 20 epochs, 0:10 h, 0:05 h asleep, 6 unusable" in text
    assert " N2    5.0 min 100% of sleep" in text and "  ?    3.0 min  (epochs flat: 6)" in text


def test_agreement_is_by_epoch_number_also_in_a_resumed_night():
    text = summary_of(["N2", "N3"], np.array([0, 0, 2, 3, 4]), first=2).text()
    assert "100.0%, kappa 1.00, on 2 epochs" in text
    assert "4 epochs" in text and "(epochs missing: 2)" in text


def test_agreement_without_a_common_epoch_is_not_a_number():
    assert "n/a, kappa n/a, on 0 epochs" in summary_of(["W"], np.array([-1])).text()


def test_an_unfamiliar_signal_is_named_once_and_only_if_it_lasted():
    assert summary_of(["N2"] * 10, unfamiliar=range(2, 10)).advice() == [UNFAMILIAR_ADVICE]
    assert summary_of(["N2"] * 10, unfamiliar=[3]).advice() == []


def test_a_night_without_a_stage_says_why():
    (advice,) = summary_of(["?"] * 3).advice()
    assert "the EEG is flat" in advice


def test_a_file_that_is_too_coarse_is_not_blamed_on_the_electrodes():
    summary = NightSummary("night", None, empty_log())
    summary.on_epoch(unusable_epoch(0, Quality.TOO_COARSE))
    (advice,) = summary.advice()
    assert "too coarse" in advice and "as BDF" in advice and "electrodes" not in advice


def advice_on(eog_gain, eog):
    samples_uv = np.random.default_rng(0).normal(0, 20, (2, 9000)) * [[1], [eog_gain]]
    cutter = EpochCutter([Channel("C3", 100), Channel("EOG", 100)], Montage(Derivation((0,)), eog))
    summary = NightSummary("night", None, empty_log())
    for signal in cutter.push(samples_uv.astype(np.float32)):
        summary.on_step(Step(signal, None, epoch(signal.index, "N2")))
    return summary.advice()


@pytest.mark.parametrize(("gain", "told"), [(np.nan, "lacks samples"), (1e-3, "is too small")])
@pytest.mark.usefixtures("any_signal_is_eeg")
def test_an_eog_of_no_use_is_named_only_if_it_was_chosen(gain, told):
    (advice,) = advice_on(gain, Derivation((1,)))
    assert f"{told} in 3 epochs" in advice and "--eog" in advice
    assert advice_on(gain, None) == []
