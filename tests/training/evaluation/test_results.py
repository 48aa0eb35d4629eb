import json

import numpy as np
import pytest
from sklearn import metrics

from edgesleep.cli.options.json_output import print_json
from edgesleep.staging.card import Card
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.votes import NightVotes
from edgesleep_training.evaluation.predictions import Predictions
from edgesleep_training.evaluation.results import summarize


def predicted(labels, stages, confidence=0.9, *, subject="a", members=None):
    labels, stages = np.array(labels, dtype=int), np.array(stages, dtype=int)
    members = stages[:, None] if members is None else np.array(members)
    confidence = np.broadcast_to(confidence, labels.shape)
    return Predictions(subject, labels, stages, stages, confidence, members, unstaged=0)


def sleeper(subject, accuracy, epochs=400):
    return predicted([0] * epochs, np.arange(epochs) >= accuracy * epochs, subject=subject)


def test_pooled_figures_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    labels = random.integers(5, size=900)
    stages = np.where(random.random(900) < 0.7, labels, random.integers(5, size=900))
    results = summarize(
        [predicted(labels[:200], stages[:200]), predicted(labels[200:], stages[200:], subject="b")]
    )
    assert results["epochs"] == 900
    assert results["accuracy"] == pytest.approx(metrics.accuracy_score(labels, stages))
    assert results["kappa"] == pytest.approx(metrics.cohen_kappa_score(labels, stages))
    assert results["macro_f1"] == pytest.approx(metrics.f1_score(labels, stages, average="macro"))
    assert results["confusion"] == metrics.confusion_matrix(labels, stages).tolist()


def test_over_and_under_confidence_do_not_cancel_in_the_ece():
    sure = predicted([0] * 10, [0] * 7 + [1] * 3, confidence=0.9)
    shy = predicted([0] * 30, [0] * 18 + [1] * 12, confidence=0.5)
    results = summarize([sure, shy])
    assert results["ece"] == pytest.approx(0.25 * 0.2 + 0.75 * 0.1)
    assert results["reliability"] == [
        pytest.approx({"epochs": 30, "confidence": 0.5, "accuracy": 0.6}),
        pytest.approx({"epochs": 10, "confidence": 0.9, "accuracy": 0.7}),
    ]


def test_review_takes_its_share_from_each_night_and_the_confident_80_from_all():
    bad = predicted([0] * 20, [1] * 8 + [0] * 12, np.linspace(0.3, 0.6, 20))
    good = predicted([0] * 20, [0] * 20, np.linspace(0.7, 1, 20))
    results = summarize([bad, good])
    assert [point["accuracy"] for point in results["review"]] == [33 / 40, 34 / 40, 36 / 40]
    assert results["confident_80_accuracy"] == 1


def test_unanimous_k_answers_where_at_most_k_dissent_and_the_oracle_does_the_rest():
    members = [[0, 0, 0, 0], [1, 1, 1, 1], [2, 2, 2, 0], [3, 3, 2, 4]]
    bag = summarize([predicted([0, 0, 2, 2], [0, 1, 2, 3], members=members)])["bag"]
    assert (bag["unbagged"]["accuracy"], bag["bagged"]["accuracy"]) == (8 / 16, 2 / 4)
    assert [(u["k"], u["answered"], u["accuracy"]) for u in bag["unanimous"]] == [
        (0, 2 / 4, 1 / 2),
        (1, 3 / 4, 2 / 3),
    ]
    assert [(p["referred"], p["accuracy"]) for p in bag["oracle"]] == [(0.5, 0.75), (0.25, 0.75)]


def test_accuracy_is_counted_by_the_number_of_agreeing_members_and_by_the_bags_stage():
    members = [[0, 0, 0], [1, 1, 1], [1, 1, 1], [1, 1, 1], [2, 2, 0]]
    nights = [predicted([0, 0, 1, 1, 0], [0, 1, 1, 1, 2], members=members)]
    two, three = summarize(nights)["bag"]["by_agreement"]
    assert (two["agreeing"], two["epochs"], two["accuracy"]) == (2, 1, 0)
    assert (three["agreeing"], three["epochs"], three["accuracy"]) == (3, 4, 3 / 4)
    assert three["stages"]["W"] == {"epochs": 1, "accuracy": 1}
    assert three["stages"]["N1"] == {"epochs": 3, "accuracy": 2 / 3}


def test_bags_of_different_sizes_pool():
    nights = [predicted([0], [0], members=[[0] * size]) for size in (10, 7)]
    assert [point["k"] for point in summarize(nights)["bag"]["unanimous"]] == [0, 1, 2, 3]


def test_the_interval_resamples_subjects_and_not_epochs_or_nights():
    accuracies = np.linspace(0.6, 0.95, 30)
    nights = [sleeper(f"s{number}", accuracy) for number, accuracy in enumerate(accuracies)]
    low, high = summarize(nights)["intervals"]["accuracy"]
    assert high - low == pytest.approx(2 * 1.96 * accuracies.std() / np.sqrt(30), rel=0.1)
    assert summarize(nights * 2)["intervals"]["accuracy"] == pytest.approx([low, high])


def test_one_subject_has_no_interval():
    assert summarize([sleeper("a", 0.7), sleeper("a", 0.9)])["intervals"] is None


def test_lost_and_failed_epochs_are_counted_and_unscored_ones_are_not():
    present = np.array([[1, 1], [0, 0], [1, 1], [1, 1], [0, 0]], dtype=np.float32)
    night = ScoredNight("n", "s", {}, present, labels=np.array([0, 0, 0, -1, -1]))
    votes = np.tile(np.float32([0.6, 0.4, 0, 0, 0]), (5, 1, 1))
    votes[[1, 2, 4]] = 0  # two are lost, and on one the model gave no answer
    card = Card("default", "descriptors", members=1, final_temperature=0.5)
    results = summarize(
        [Predictions.of(night, NightVotes(night.usable_labels, votes, votes), card)]
    )
    assert (results["epochs"], results["unstaged_epochs"]) == (1, 2)
    assert (results["accuracy"], results["accuracy_with_unstaged"]) == (1, 1 / 3)
    assert results["ece"] == pytest.approx(0.16 / 0.52)  # calibrated, as the monitor shows it


@pytest.mark.parametrize("labels", [[], [0, 0]])
def test_undefined_figures_are_null_in_strict_json(labels, capsys):
    nights = [predicted(labels, labels, subject=subject) for subject in "ab"]
    print_json(summarize(nights))
    results = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert results["kappa"] is None and results["f1"]["REM"] is None
    assert results["accuracy"] == (1 if labels else None)
