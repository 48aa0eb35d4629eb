"""When a spare takes over, at what level, and whose commands reach the ledger. All is simulated."""

import numpy as np
import pytest

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import Quality
from edgesleep.quality.deriver import Derived
from edgesleep.quality.ledger import Forget, Reject, Restart
from edgesleep.quality.spares import Fallback
from edgesleep.quality.traces import Trace
from edgesleep.runs import runs_of
from tests.eeg import epoch_signals, simulated_eeg
from tests.quality.troubled import eeg_uv, judged

EPOCHS = 110


def from_the_spare(ledger):
    return runs_of(np.array([bool(entry.montage) for entry in ledger.entries(EPOCHS)])).tolist()


def levels(signals):
    """Each staged epoch's SD, against that of the untouched signal."""
    untouched, _ = judged(C4_M1=eeg_uv(EPOCHS))
    pairs = zip(signals, untouched, strict=True)
    return np.array([one.eeg.samples_uv.std() / other.eeg.samples_uv.std() for one, other in pairs])


def test_a_spare_that_is_never_needed_changes_nothing():
    signals, _ = judged(C4_M1=eeg_uv(EPOCHS), C3_M2=eeg_uv(EPOCHS, (50, 70, "pink noise")))
    alone, _ = judged(C4_M1=eeg_uv(EPOCHS))
    assert [signal.verdict for signal in signals] == [signal.verdict for signal in alone]
    assert (levels(signals) == 1).all()


def test_a_spare_fills_the_gap_at_the_level_of_the_eeg():
    signals, ledger = judged(C4_M1=eeg_uv(EPOCHS, (50, 60, 0)), C3_M2=0.3 * eeg_uv(EPOCHS))
    assert from_the_spare(ledger) == [[50, 60]]
    assert levels(signals)[:60] == pytest.approx(1, rel=0.02)
    assert [c for signal in signals for c in signal.verdict.commands] == [Forget(range(50, 60))]


def test_the_model_keeps_a_spare_in_its_memory_after_a_long_gap():
    signals, ledger = judged(C4_M1=eeg_uv(EPOCHS, (50, 91, 0)), C3_M2=0.3 * eeg_uv(EPOCHS))
    assert from_the_spare(ledger) == [[50, 91]]
    assert not any(signal.verdict.commands for signal in signals)


@pytest.mark.parametrize("gain", [0.05, 20])
def test_the_memory_restarts_when_the_eeg_comes_back_at_another_level(gain):
    first_uv = eeg_uv(EPOCHS, (50, 60, 0), (60, EPOCHS, gain))
    _, ledger = judged(C4_M1=first_uv, C3_M2=0.3 * eeg_uv(EPOCHS))
    assert len(ledger.restarts) == 1 and ledger.restarts == judged(C4_M1=first_uv)[1].restarts


@pytest.mark.parametrize(
    ("of_eeg", "of_spare"),
    [
        ([(50, 60, 0), (60, 72, 3)], []),
        ([(50, 70, 0)], [(55, EPOCHS, 0.3)]),
        ([(50, 60, 0), (60, EPOCHS, 0.4)], [(64, EPOCHS, 0)]),
        ([(first, first + 1, 0) for first in range(40, 100, 9)], [(30, EPOCHS, 2)]),
    ],
    ids=["it settles", "the spare fades", "the spare dies", "it flickers"],
)
def test_each_good_epoch_of_the_eeg_is_staged_as_it_would_be_without_a_spare(of_eeg, of_spare):
    alone, own_ledger = judged(C4_M1=eeg_uv(EPOCHS, *of_eeg))
    signals, ledger = judged(C4_M1=eeg_uv(EPOCHS, *of_eeg), C3_M2=eeg_uv(EPOCHS, *of_spare))
    assert from_the_spare(ledger) and not ledger.restarts
    assert all(ledger[i].remembered == own_ledger[i].remembered for i in range(EPOCHS))
    for signal in (signal for signal in alone if signal.eeg.quality is Quality.OK):
        assert np.array_equal(signals[signal.index].eeg.samples_uv, signal.eeg.samples_uv)


def test_the_memory_restarts_on_leaving_a_spare_whose_level_has_changed():
    _, ledger = judged(C4_M1=eeg_uv(EPOCHS, (50, 90, 0)), C3_M2=eeg_uv(EPOCHS, (60, EPOCHS, 20)))
    assert ledger.restarts == [60, 90]


def test_the_memory_restarts_where_the_level_of_a_spare_is_unknown():
    first_uv, spare_uv = eeg_uv(EPOCHS, (50, EPOCHS, 0)), 3 * eeg_uv(EPOCHS, (0, 50, 0))
    _, ledger = judged(C4_M1=first_uv, C3_M2=spare_uv)
    assert (from_the_spare(ledger), ledger.restarts) == ([[50, EPOCHS]], [50])


def test_noise_in_a_spare_costs_only_the_epochs_that_came_from_it():
    first_uv, spare_uv = eeg_uv(EPOCHS, (50, 60, 0)), eeg_uv(EPOCHS, (57, EPOCHS, "pink noise"))
    _, ledger = judged(C4_M1=first_uv, C3_M2=spare_uv)
    assert from_the_spare(ledger) == [[50, 60]] and min(ledger.rejected) == 57
    assert [i for i in range(EPOCHS) if not ledger[i].quality.usable] == [57, 58, 59]


def test_a_named_eeg_is_never_swapped_and_the_spare_is_offered():
    _, ledger = judged("C4-M1", C4_M1=eeg_uv(EPOCHS, (50, 60, 0)), C3_M2=eeg_uv(EPOCHS))
    offered = {i: entry.rescue for i, entry in enumerate(ledger.entries(EPOCHS)) if entry.rescue}
    assert not from_the_spare(ledger) and offered == dict.fromkeys(range(50, 60), Derivation((1,)))


def test_each_command_is_cut_down_to_the_epochs_of_its_own_channel():
    (signal,), fallback = epoch_signals(simulated_eeg(1)), Fallback(1, switches=True)

    def commands(index, first, spare, of_first=(), of_spare=()):
        offered = [
            Derived(
                Trace(signal.eeg.samples_uv, q, 0, c, measures=signal.eeg.measures),
                Derivation((n,)),
            )
            for n, (q, c) in enumerate([(first, of_first), (spare, of_spare)])
        ]
        return fallback.choose(index, offered)[0].trace.commands

    ok, flat, noise = Quality.OK, Quality.FLAT, Quality.NOISE
    for index in range(8):  # the spare stands in from epoch 5 on
        assert commands(index, ok if index < 5 else flat, ok) == ()
    assert commands(8, noise, ok, [Reject(range(3, 8), noise)]) == (Reject(range(3, 5), noise),)
    assert commands(9, noise, ok, (), [Forget(range(2, 9))]) == (Forget(range(5, 9)),)
    assert commands(10, noise, ok, [Restart(1)], [Restart(2)]) == (Restart(5),)
