import re
from dataclasses import replace

import numpy as np
import pytest
import torch

from edgesleep.staging.model import SHIPPED_MODEL
from edgesleep_training.data.loading import load_nights
from edgesleep_training.data.tables import read_table
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.networks.joint import Joint
from edgesleep_training.networks.student import Encoder
from edgesleep_training.personalization.decision import personalize
from edgesleep_training.personalization.tuning import CONSERVATIVE, FULL, tune
from edgesleep_training.personalization.validation import (
    ScoredProbabilities,
    cross_validated_probabilities,
)
from edgesleep_training.recipes import fine_tuning_of


@pytest.fixture(scope="module")
def generic():
    shipped = Bag.load(SHIPPED_MODEL).without_student()
    return Bag(replace(shipped.card, members=2), shipped.members[:2])


@pytest.fixture(scope="module")
def nights(data):
    """One sleeper's two nights, from a study that the shipped model has not met."""
    return [read_table(path) for path in sorted((data / "sleep-edf/telemetry").glob("*.npz"))[:2]]


def decide(bag, *nights):
    return personalize(bag, nights, fine_tuning_of(bag.card))


def accuracy(bag, night):
    return ScoredProbabilities.of(bag.members, [night]).accuracy


def shuffled(night):
    return replace(night, name="muddle", labels=np.random.default_rng(0).permutation(night.labels))


def strange(night):
    return replace(night, arrays={name: a[:, ::-1].copy() for name, a in night.arrays.items()})


def slow_to_say_n2(network, *_, logits=3):
    spoilt = network.clone()
    spoilt.heads.bias.data[[2, 7]] -= logits
    return spoilt


def only(night, scored):
    return replace(night, labels=np.where(scored, night.labels, -1))


@pytest.mark.parametrize(("every", "least_gain"), [(1, 0.025), (10, 0.015)])
def test_night_1_makes_night_2_better(generic, data, every, least_gain):
    nights = load_nights([data / "sleep-edf/telemetry"], "descriptors")[:6]
    gains = []
    for first, second in zip(nights[::2], nights[1::2], strict=True):
        personal = decide(generic, only(first, np.arange(len(first)) % every == 0)).bag
        gains.append(accuracy(personal or generic, second) - accuracy(generic, second))
    assert np.mean(gains) > least_gain


def test_a_scoring_without_a_stage_does_not_make_the_model_forget_it(generic, nights):
    first, second = nights
    rem, network = only(second, second.labels == 4), generic.members[0]
    without_rem = only(first, first.labels != 4)
    tuned = tune(network, [without_rem], fine_tuning_of(generic.card), CONSERVATIVE, seed=0)
    before, after = (ScoredProbabilities.of([n], [rem]).accuracy for n in (network, tuned))
    assert after > before - 0.05


def test_a_scoring_that_is_mostly_one_stage_does_not_harm_the_others(generic, nights):
    first, second = nights
    mostly_n3 = only(first, (first.labels == 3) | (np.arange(len(first)) % 40 == 0))
    others, network = only(second, second.labels != 3), generic.members[0]
    tuned = tune(network, [mostly_n3], fine_tuning_of(generic.card), CONSERVATIVE, seed=0)
    before, after = (ScoredProbabilities.of([n], [others]).accuracy for n in (network, tuned))
    assert after >= before


@pytest.mark.parametrize("source", ["recordings/ucddb018.edf", "sleep-edf/telemetry"])
def test_a_joint_model_encodes_a_night_once_and_its_student_learns_only_from_signal(
    generic, data, source, monkeypatch
):
    torch.manual_seed(0)
    joint, calls, encode = Joint().eval(), [], Encoder.forward
    joint.load_state_dict(generic.members[0].state_dict(), strict=False)
    night = load_nights([data / source], "spectrogram")[0]
    monkeypatch.setattr(Encoder, "forward", lambda *args: calls.append(1) or encode(*args))

    decide(Bag(replace(generic.card, members=1), [joint]), night)
    assert len(calls) == (not night.lacks_spectrogram)

    tuned = tune(joint, [night], fine_tuning_of(generic.card), CONSERVATIVE, seed=0)
    assert tuned.summary.encoder.out.weight.equal(joint.summary.encoder.out.weight)
    assert tuned.student.heads.weight.equal(joint.student.heads.weight) == night.lacks_spectrogram
    assert not tuned.heads.weight.equal(joint.heads.weight)


def test_reviewed_epochs_are_never_told_as_an_accuracy(generic, nights):
    decision = decide(generic, only(nights[0], np.arange(len(nights[0])) % 8 == 0))
    assert re.search(r"agrees with \d+ more of them", decision.messages[-1])
    assert "%" not in " ".join(decision.messages) and not decision.bag.card.measured


def test_a_strange_montage_is_learnt_from_one_night_and_becomes_familiar(generic, nights):
    first, second = map(strange, nights)
    before = accuracy(generic, second)
    decision = decide(generic, first)
    personal = decision.bag
    assert "follows the scoring closely" in decision.messages[0]
    assert accuracy(personal, second) > before + 0.15
    assert accuracy(generic, second) == before
    assert personal.card.training["personal_nights"] == [first.name]
    assert not personal.members[0].summary.familiar.equal(generic.members[0].summary.familiar)


def test_a_large_change_is_not_taken_from_a_scoring_without_rem(generic, nights):
    poor = Bag(replace(generic.card, members=1), [slow_to_say_n2(generic.members[0], logits=1.5)])
    decision = decide(poor, only(nights[0], nights[0].labels != 4))
    assert decision.bag is None
    assert "has no REM" in decision.messages[-1]


def test_an_unusual_scorer_moves_the_model_only_a_little(generic, nights):
    first, second = nights
    fond_of_n1 = np.where(first.labels == 2, 1, first.labels)
    fond_of_n1[: len(first) * 3 // 5] = first.labels[: len(first) * 3 // 5]
    assert 0.5 < accuracy(generic, replace(first, labels=fond_of_n1)) < 0.7
    unusual = replace(first, labels=fond_of_n1)
    decision = decide(generic, unusual)
    personal = decision.bag
    assert "closely" not in " ".join(decision.messages)
    loose = [tune(m, [unusual], fine_tuning_of(generic.card), FULL, 0) for m in generic.members]
    loss, loose_loss = (
        accuracy(generic, second) - accuracy(bag, second)
        for bag in (personal, Bag(generic.card, loose))
    )
    assert loss < min(0.03, loose_loss / 3)


def test_shuffled_labels_are_refused(generic, nights):
    decision = decide(generic, shuffled(nights[0]))
    assert decision.bag is None
    assert "better than guessing" in decision.messages[0]


def test_a_shuffled_night_is_left_out_and_the_other_is_learnt(generic, nights):
    decision = decide(generic, nights[0], shuffled(nights[1]))
    assert decision.messages[0].startswith("Left out muddle")
    assert decision.bag.card.training["personal_nights"] == [nights[0].name]


@pytest.mark.parametrize(("epochs", "direction"), [(20, "earlier"), (-120, "later")])
def test_a_shifted_scoring_is_refused_with_its_shift(generic, nights, epochs, direction):
    decision = decide(generic, replace(nights[0], labels=np.roll(nights[0].labels, epochs)))
    assert decision.bag is None
    minutes = float(re.search(f"about (.*) min {direction}", decision.messages[0])[1])
    assert minutes == pytest.approx(abs(epochs) / 2, abs=0.5)


def test_a_scoring_read_with_the_wrong_coding_is_refused(generic, nights):
    swapped = np.array([4, 1, 2, 3, 0, -1])[nights[0].labels]
    decision = decide(generic, replace(nights[0], labels=swapped))
    assert decision.bag is None
    assert "its W looks like REM, and its REM looks like W" in decision.messages[0]


def test_the_models_own_stages_are_no_labels(generic, nights):
    own = generic.votes(nights[0]).final.sum(axis=1).argmax(axis=1)
    decision = decide(generic, replace(nights[0], labels=own))
    assert decision.bag is None
    assert "repeats the model's own stages" in decision.messages[0]


def test_a_few_labels_are_too_few(generic, nights):
    few = np.where(np.arange(len(nights[0])) % 100 == 0, nights[0].labels, -1)
    decision = decide(generic, replace(nights[0], labels=few))
    assert decision.bag is None
    assert "too few" in decision.messages[0] and "edgesleep review" in decision.messages[1]


def test_a_candidate_that_does_worse_is_not_taken(generic, nights, monkeypatch):
    monkeypatch.setattr("edgesleep_training.personalization.decision.tune", slow_to_say_n2)
    decision = decide(generic, nights[0])
    assert decision.bag is None
    assert "nothing that helps" in decision.messages[-2]
    assert "another night" in decision.messages[-1]


def test_each_label_is_hidden_from_exactly_one_of_the_two_trials(generic, nights):
    shown = []

    def tuner(some):
        shown.append(np.concatenate([night.labels >= 0 for night in some]))
        return generic.members[len(shown) - 1 :][:1]

    answers = cross_validated_probabilities(tuner, nights)
    scored = np.concatenate([night.labels >= 0 for night in nights])
    assert np.array_equal(shown[0] ^ shown[1], scored)
    for member, seen in zip(generic.members, shown, strict=True):
        own = np.concatenate(ScoredProbabilities.of([member], nights).probabilities)
        np.testing.assert_array_equal(
            np.concatenate(answers.probabilities)[scored & ~seen], own[scored & ~seen]
        )
