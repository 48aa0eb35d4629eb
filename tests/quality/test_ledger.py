import numpy as np

from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Forget, Ledger, LedgerEntry, Reject, Restart, Verdict

OK, NOISE, RAILED = Quality.OK, Quality.NOISE, Quality.RAILED


def ledger_of(qualities, *commands):
    """The commands come with the last epoch."""
    ledger = Ledger(Verdict(index, quality, True) for index, quality in enumerate(qualities[:-1]))
    oldest = ledger.record(Verdict(len(ledger), qualities[-1], True, commands))
    return ledger, oldest


def column(ledger, name):
    return [getattr(entry, name) for entry in ledger.entries(len(ledger))]


def test_a_rejection_takes_the_stage_and_the_memory_and_keeps_a_fault_that_was_known():
    ledger, oldest = ledger_of([OK, OK, RAILED, OK, OK, NOISE], Reject(range(1, 4), NOISE))
    assert column(ledger, "quality") == [OK, NOISE, RAILED, NOISE, OK, NOISE]
    assert column(ledger, "remembered") == [True, False, False, False, True, False]
    assert oldest == 1
    labels = np.array([0, 1, -1])
    assert ledger.without_rejected(labels).tolist() == [0, -1, -1] and labels[1] == 1


def test_forgetting_keeps_the_stage_and_the_other_signal():
    ledger, oldest = ledger_of([OK] * 4, Forget(range(2, 4)), Forget(range(1, 3), only_eog=True))
    assert column(ledger, "remembered") == [True, True, False, False]
    assert column(ledger, "eog_remembered") == [True, False, False, True]
    assert (column(ledger, "quality"), ledger.rejected, oldest) == ([OK] * 4, set(), 1)


def test_a_restart_remembers_the_outliers_of_the_new_level_and_no_artefact():
    ledger, oldest = ledger_of([OK, OK, OK, RAILED, OK], Forget(range(1, 4)), Restart(2))
    assert column(ledger, "remembered") == [True, False, True, False, True]
    assert [ledger.between_restarts(i) for i in (1, 2)] == [range(2), range(2, 5)]
    assert oldest == 1


def test_a_restart_replaces_those_that_lie_after_it():
    ledger, _ = ledger_of([OK] * 9, Restart(2), Restart(6), Restart(4), Restart(4))
    assert ledger.restarts == [2, 4]


def test_epochs_without_a_verdict_are_missing():
    ledger = Ledger([Verdict(2, OK)])
    assert ledger.entries(4) == [
        LedgerEntry(),
        LedgerEntry(),
        LedgerEntry(OK, remembered=True),
        LedgerEntry(),
    ]
    assert LedgerEntry().quality is Quality.MISSING


def test_a_copy_goes_its_own_way():
    ledger, _ = ledger_of([OK] * 3)
    ledger.copy().record(Verdict(3, NOISE, False, (Reject(range(3), NOISE), Restart(1))))
    assert (column(ledger, "quality"), ledger.rejected, ledger.restarts) == ([OK] * 3, set(), [])


def test_an_excerpt_counts_from_its_own_start():
    commands = (Reject(range(8, 12), NOISE), Forget(range(5, 7)), Restart(11), Restart(9))
    assert Verdict(12, OK, True, commands).counted_from(10) == Verdict(
        2, OK, True, (Reject(range(2), NOISE), Forget(range(0)), Restart(1), Restart(0))
    )
