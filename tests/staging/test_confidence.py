from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Verdict
from edgesleep.staging.confidence import LOW_CONFIDENCE, RunningConfidence
from tests.actions.staged import epoch


def marks(*runs):
    """Each run is a stage, a confidence and a number of epochs."""
    running, stages = RunningConfidence(), [(s, c) for s, c, n in runs for _ in range(n)]
    epochs = [epoch(index, *staged) for index, staged in enumerate(stages)]
    steps = [running.mark(Verdict(e.index, Quality(e.quality)), e, e) for e in epochs]
    assert all(live.unfamiliar == final.unfamiliar for live, final in steps)
    return [final.unfamiliar for _, final in steps]


def test_a_few_doubtful_epochs_draw_no_warning_even_at_the_start():
    assert not any(marks(("N1", 0.5, 4), ("N2", 0.85, 200), ("N1", 0.4, 20)))


def test_the_warning_follows_the_confidence_down_and_up_again():
    found = marks(("N2", 0.85, 300), ("N2", LOW_CONFIDENCE - 0.15, 400), ("N2", 0.85, 300))
    assert (found[310], found[699], found[-1]) == (False, True, False)


def test_epochs_without_a_stage_are_not_marked_and_change_nothing():
    sure, unsure = ("N2", 0.9, 200), ("N2", 0.4, 60)
    assert marks(unsure, ("?", 0, 500), sure) == [
        *marks(unsure),
        *[False] * 500,
        *marks(unsure, sure)[60:],
    ]
    assert set(marks(unsure, sure)[60:]) == {True, False}
