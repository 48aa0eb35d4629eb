import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.nights.review import Review, choose_epochs
from edgesleep.quality.epochs import EpochCutter
from tests.nights.made_up import store_night
from tests.ui.screens import voted


@pytest.fixture
def night(tmp_path):
    return store_night(tmp_path / "night", [("W", 10), ("N1", 6), ("N2", 5), ("?", 0), ("N2", 7)])


def test_each_staged_epoch_is_asked_for_once_and_unusable_ones_never(night):
    assert Review(night).queue == [2, 1, 4, 0]


def test_a_short_review_covers_the_night_and_prefers_doubtful_epochs():
    doubtful = (np.arange(1000) < 500) & (np.arange(1000) % 5 == 0)
    votes = np.where(doubtful[:, None], [0.4, 0.3, 0.3, 0, 0], [0.98, 0.02, 0, 0, 0])
    order = choose_epochs([voted(i, v[None]) for i, v in enumerate(votes)])
    assert sorted(order) == list(range(1000))
    assert np.diff(sorted([0, *order[:60], 999])).max() < 40
    assert 0.5 < doubtful[order[:60]].mean() < 0.8


def test_a_second_sitting_goes_on_where_the_first_stopped(night):
    Review(night).score("N1")
    assert Review(night).index == 1


def test_scoring_leaves_the_models_stage_as_it_was(night):
    Review(night).score("REM")
    assert (night.epochs()[2].stage, night.corrections()) == ("N2", {2: "REM"})


def test_scoring_a_neighbour_returns_to_the_epoch_at_hand(night):
    review = Review(night)
    review.move_in_time(1)
    review.score("W")
    assert (review.index, night.corrections()) == (2, {3: "W"})


def test_a_skipped_epoch_comes_back_at_the_end(night):
    review = Review(night)
    review.move_in_queue(1)
    for _ in range(3):
        review.score("W")
    assert (review.index, review.is_complete) == (2, False)
    review.score("W")
    assert review.is_complete


def test_undo_restores_the_score_before_and_then_none(night):
    review = Review(night)
    review.score("N1")
    review.move_in_queue(-1)
    review.score("N3")
    assert review.undo() and (review.index, review.corrections) == (2, {2: "N1"})
    assert review.undo() and not night.corrections()
    assert not review.undo()


@pytest.mark.usefixtures("any_signal_is_eeg")
def test_the_trace_shown_is_the_one_that_the_model_had(night):
    cutter = EpochCutter(night.info.channels, night.info.montage)
    staged = [signal for chunk in night.recording().read([0, 1]) for signal in cutter.push(chunk)]
    review = Review(night)
    for index in (0, 2, 4):
        shown_uv = review.evidence(index).traces_uv["EEG"]
        np.testing.assert_allclose(shown_uv, staged[index].eeg.samples_uv, atol=0.01)


def test_an_example_is_confident_within_its_stage_and_undisputed(tmp_path):
    stages = [("N2", 5), ("W", 9), ("N2", 10), ("N2", 8), ("N2", 9), ("N2", 7), ("N1", 5)]
    review = Review(store_night(tmp_path / "night", stages))
    review.index = 0
    assert review.candidates() == ["N2", "N1"]
    assert (review.example_of("N2").index, review.example_of("N1")) == (4, None)
    review.index = 4
    assert review.example_of("N2").index == 3
    review.score("N3")
    review.index = 0
    assert review.example_of("N2").index == 3


def test_a_night_without_a_staged_epoch_is_refused(tmp_path):
    with pytest.raises(EdgesleepError, match="no staged epoch"):
        Review(store_night(tmp_path / "night", [("?", 0)]))
