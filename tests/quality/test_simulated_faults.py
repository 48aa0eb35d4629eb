"""The verdicts on simulated sleep with simulated faults. These tests need no real data."""

import numpy as np
import pytest

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import NOT_EEG, Quality
from tests.quality.troubled import EPOCH, eeg_uv, judged, sleep_uv

EPOCHS = 110


def faults(ledger):
    entries = enumerate(ledger.entries(len(ledger)))
    return {index: entry.quality for index, entry in entries if not entry.quality.usable}


def test_clean_sleep_draws_no_command():
    signals, ledger = judged(EEG=eeg_uv(EPOCHS), EOG=sleep_uv(EPOCHS)[1])
    assert not faults(ledger) and not any(signal.verdict.commands for signal in signals)


@pytest.mark.parametrize(
    ("what", "fault"),
    [
        (0, Quality.FLAT),
        (np.nan, Quality.MISSING),
        ("hum, 2 mV", Quality.HUM),
        ("drift", Quality.NOISE),
        ("pink noise", Quality.NOISE),
        ("ECG", Quality.HEARTBEAT),
    ],
)
def test_a_fault_ends_up_on_exactly_its_epochs(what, fault):
    _, ledger = judged(EEG=eeg_uv(EPOCHS, (60, 90, what)))
    assert faults(ledger) == dict.fromkeys(range(60, 90), fault)


def test_rejected_noise_does_not_set_the_level_that_the_eeg_is_held_against():
    signals, ledger = judged(EEG=eeg_uv(EPOCHS, (0, 20, "amplifier's noise")))
    assert list(faults(ledger)) == list(range(20)) and ledger.rejected
    assert all(signal.eeg.quality is Quality.OK for signal in signals[20:]) and not ledger.restarts


def test_a_lasting_change_of_level_restarts_the_memory_where_it_began():
    signals, ledger = judged(EEG=eeg_uv(EPOCHS, (60, EPOCHS, 30)))
    assert [signal.index for signal in signals if signal.verdict.eeg is Quality.SUSPECT] == list(
        range(60, 69)
    )
    assert ledger.restarts == [60] and all(entry.remembered for entry in ledger.entries(EPOCHS))


def test_a_loose_eog_is_forgotten_from_its_start_and_costs_no_stage():
    _, ledger = judged(EEG=eeg_uv(60), EOG=eeg_uv(60, (30, 60, "drift")))
    assert [entry.eog_remembered for entry in ledger.entries(60)] == [True] * 30 + [False] * 30
    assert all(entry.remembered for entry in ledger.entries(60)) and not ledger.rejected


def test_a_mean_forgets_the_epochs_that_its_bad_electrode_was_part_of():
    _, ledger = judged("mean(A,B)", A=eeg_uv(EPOCHS, (60, 90, "pink noise")), B=eeg_uv(EPOCHS))
    entries = ledger.entries(EPOCHS)
    alone = [i for i, entry in enumerate(entries) if entry.montage]
    assert entries[alone[0]].montage.eeg == Derivation((1,)) and alone[-1] == 89
    assert [i for i, entry in enumerate(entries) if not entry.remembered] == [*range(60, alone[0])]
    assert alone[0] > 60 and not faults(ledger)


def ears(**sides):
    """Each has half of the EEG, the noise of a shared reference, and a little of its own."""
    random = np.random.default_rng(1)
    shared_uv = random.normal(0, 20, EPOCHS * EPOCH)
    return {
        label: side * eeg_uv(EPOCHS) / 8 + shared_uv + random.normal(0, 0.3, len(shared_uv))
        for label, side in sides.items()
    }


@pytest.mark.parametrize("eeg", ["L1-R1", "mean(L1,L2)-mean(R1,R2)"])
def test_noise_that_cancels_is_no_fault_of_the_electrodes(eeg):
    rows = ears(L1=1, L2=8, R1=-1, R2=-8)
    assert judged(L1=rows["L1"], eeg="L1")[0][-1].electrodes[0] is Quality.NOISE
    signals, ledger = judged(eeg, **rows)
    assert not faults(ledger) and not any(entry.montage for entry in ledger.entries(EPOCHS))
    assert not any(signal.electrodes[i] in NOT_EEG for signal in signals for i in (0, 2))


def test_an_electrode_that_comes_off_is_named_in_spite_of_shared_noise():
    rows = ears(L=1, R=-1)
    rows["L"][60 * EPOCH :] = eeg_uv(EPOCHS, (0, EPOCHS, "pink noise"))[60 * EPOCH :]
    signals, _ = judged("L-R", **rows)
    assert signals[59].electrodes[0] is Quality.OK and signals[-1].electrodes[0] is Quality.NOISE


def test_both_electrodes_are_named_when_their_derivation_is_noise_too():
    rows = {label: eeg_uv(30, (0, 30, "pink noise"), seed=n) for n, label in enumerate("LR")}
    signals, _ = judged("L-R", **rows)
    assert set(signals[-1].electrodes.values()) == {Quality.NOISE}


def test_a_noisy_electrode_is_named_although_its_derivation_is_still_usable():
    signals, ledger = judged("L-R", L=eeg_uv(60), R=0.1 * eeg_uv(60, (0, 60, "pink noise")))
    assert not faults(ledger) and signals[-1].electrodes[1] is Quality.NOISE


def test_two_loose_electrodes_on_opposite_sides_both_leave_their_means():
    loose = {"L1": 1, "R1": 2}
    rows = {label: eeg_uv(90, (60, 90, "pink noise"), seed=seed) for label, seed in loose.items()}
    _, ledger = judged("mean(L1,L2)-mean(R1,R2)", **rows, L2=eeg_uv(90), R2=-eeg_uv(90))
    assert ledger[89].montage.eeg == Derivation((2,), (3,)) and ledger[89].quality.usable
