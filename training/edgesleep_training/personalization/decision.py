"""From a model and scored nights to a better model, or to the reason why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.stages import label_of
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.fitting.sequences import SummarizedNight, summarize
from edgesleep_training.networks.base import Network
from edgesleep_training.personalization.label_checks import beats_guessing, find_label_error
from edgesleep_training.personalization.nightly import labels_digest
from edgesleep_training.personalization.tuning import (
    CONSERVATIVE,
    FULL,
    INCOMPLETE,
    TuningMode,
    tune,
)
from edgesleep_training.personalization.validation import (
    ScoredProbabilities,
    cross_validated_probabilities,
)

MIN_EPOCHS = 30
_VALIDATION_MEMBERS = 3
_WHOLE_SHARE = 0.8  # with fewer of its epochs scored, a night says nothing about accuracy
_DIGESTS = "personal_digests"  # in the card: of the labels that the model has learnt
_SCORE_MORE = "Score more epochs with `edgesleep review`, then run this again."
_FOLLOWS_CLOSELY = (
    "The current model and the scoring are far apart, so the new model follows the scoring "
    "closely. If that scoring may be wrong, keep to the current model."
)

# Full tuning needs two scored hours, and a lead over conservative tuning. An unusual scorer gives
# such a lead too, so the model must also fail outright, or do badly on a signal that is new to it.
_FULL_MIN_EPOCHS, _FULL_MARGIN = 240, 0.08
_FAILING_ACCURACY, _POOR_ACCURACY = 0.5, 0.7

# The check is blind to harm in a stage that nobody scored, and a large change does such harm.
_LARGE_CHANGE = 0.1  # of the accuracy in the check
_STAGES_OF_ANY_NIGHT = ("W", "N2", "REM")  # many older sleepers have no N3


@dataclass(frozen=True)
class Decision:
    bag: Bag | None  # None where the current model stays
    messages: tuple[str, ...]  # what happened, in plain words
    learnt: tuple[str, ...] = ()  # the names of the nights that the bag learnt from


def personalize(
    current: Bag,
    nights: Sequence[ScoredNight],
    schedule: Schedule,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Decision:
    if not any(True for _ in current.members[0].parameters()):
        raise EdgesleepError("This model has no weights to tune. Train it again with these nights.")
    if "eog" not in current.card.roles:
        nights = [night.without_eog() for night in nights]
    nights = [summarize(night, current.members[0]) for night in nights]
    return _Personalizer(current, schedule, on_progress).decide(nights)


class _Personalizer:
    def __init__(
        self, current: Bag, schedule: Schedule, on_progress: Callable[[float], None]
    ) -> None:
        self._current, self._schedule, self._on_progress = current, schedule, on_progress
        self._validation_members = current.members[:_VALIDATION_MEMBERS]
        self._messages: list[str] = []
        self._fits_done, self._fits_planned = (
            0,
            2 * len(self._validation_members) + len(current.members),
        )

    def decide(self, nights: Sequence[ScoredNight]) -> Decision:
        nights = [
            n
            for n in nights
            if _scored_epochs([n]) and self._is_new(n) and self._has_valid_labels(n)
        ]
        if not nights:
            return self._keep("No scored night is left to learn from.")
        if (epochs := _scored_epochs(nights)) < MIN_EPOCHS:
            return self._keep(
                f"{epochs} usable scored epochs are too few to learn from; it takes {MIN_EPOCHS}.",
                _SCORE_MORE,
            )
        before = ScoredProbabilities.of(self._validation_members, nights)
        mode, after = self._best_mode(nights, before)
        valid = [n for i, n in enumerate(nights) if self._beats_chance(n, i, before, after)]
        if len(valid) < len(nights):
            return self.decide(valid)

        whole = epochs >= _WHOLE_SHARE * sum(np.count_nonzero(n.present[:, 0]) for n in nights)
        check = _describe_check(before, after, epochs, whole)
        if not after.beats(before):
            verdict = "So the scoring taught it nothing that helps."
            if after.matches >= before.matches:
                verdict = "But the new model's confidence fits the scoring less well."
            next_step = "Run this again when another night has been scored."
            return self._keep(*check, verdict, next_step if whole else _SCORE_MORE)
        missing = _missing_stages(nights, _STAGES_OF_ANY_NIGHT)
        if missing and after.accuracy > before.accuracy + _LARGE_CHANGE:
            return self._keep(
                *check,
                f"But the scoring has no {' or '.join(missing)}, and so large a change could harm "
                "the rest of a night. Score epochs from a whole night, then run this again.",
            )
        members = self._tuned(self._current.members, mode, nights)
        if mode is FULL:
            self._messages.append(_FOLLOWS_CLOSELY)
        measured = {"held_out_accuracy": after.accuracy, "accuracy_before": before.accuracy}
        bag = _personal_bag(self._current, members, nights, measured if whole else {})
        return Decision(bag, (*self._messages, *check), tuple(night.name for night in nights))

    def _best_mode(
        self, nights: Sequence[ScoredNight], before: ScoredProbabilities
    ) -> tuple[TuningMode, ScoredProbabilities]:
        complete = not _missing_stages(nights, (*_STAGES_OF_ANY_NIGHT, "N3"))
        mode = CONSERVATIVE if complete else INCOMPLETE
        conservative = cross_validated_probabilities(
            partial(self._tuned, self._validation_members, mode), nights
        )
        strange = any(isinstance(night, SummarizedNight) and night.novelty > 1 for night in nights)
        bar = _POOR_ACCURACY if strange else _FAILING_ACCURACY
        if before.accuracy < bar and complete and _scored_epochs(nights) >= _FULL_MIN_EPOCHS:
            self._fits_planned += 2 * len(self._validation_members)
            full = cross_validated_probabilities(
                partial(self._tuned, self._validation_members, FULL), nights
            )
            if full.beats(conservative, _FULL_MARGIN):
                return FULL, full
        return mode, conservative

    def _tuned(
        self, members: Sequence[Network], mode: TuningMode, nights: Sequence[ScoredNight]
    ) -> list[Network]:
        if not _scored_epochs(nights):
            return list(members)
        tuned = []
        for seed, member in enumerate(members):
            tuned.append(tune(member, nights, self._schedule, mode, seed))
            self._fits_done += 1
            self._on_progress(min(1, self._fits_done / self._fits_planned))
        return tuned

    def _is_new(self, night: ScoredNight) -> bool:
        """Each further round would win its trial, and fit that one night more closely."""
        known = labels_digest(night.labels) in self._current.card.training.get(_DIGESTS, ())
        if known:
            self._messages.append(
                f"Left out {night.name}: the current model has learnt it already."
            )
        return not known

    def _has_valid_labels(self, night: ScoredNight) -> bool:
        (probabilities,) = ScoredProbabilities.of(self._current.members, [night]).probabilities
        if fault := find_label_error(probabilities, night.usable_labels):
            self._messages.append(f"Left out {night.name}: {fault}")
        return not fault

    def _beats_chance(self, night: ScoredNight, number: int, *answers: ScoredProbabilities) -> bool:
        if _scored_epochs([night]) < MIN_EPOCHS:
            return True  # too few to tell, and to do much harm
        if any(beats_guessing(a.probabilities[number], night.usable_labels) for a in answers):
            return True
        self._messages.append(
            f"Left out {night.name}: neither the current nor the tuned model predicts its scoring "
            "better than guessing. Check that the scoring belongs to this signal, or score more."
        )
        return False

    def _keep(self, *reasons: str) -> Decision:
        return Decision(None, (*self._messages, *reasons))


def _scored_epochs(nights: Sequence[ScoredNight]) -> int:
    return sum(int(np.count_nonzero(night.usable_labels >= 0)) for night in nights)


def _missing_stages(nights: Sequence[ScoredNight], stages: Sequence[str]) -> list[str]:
    labels = np.concatenate([night.usable_labels for night in nights])
    return [stage for stage in stages if label_of(stage) not in labels]


def _describe_check(
    before: ScoredProbabilities, after: ScoredProbabilities, epochs: int, whole: bool
) -> tuple[str, str]:
    check = f"Checked on {epochs:,} scored epochs, each hidden from the model while it learnt."
    if whole:
        return check, (
            f"The new model agrees with {after.accuracy:.1%} of them, and the current one with "
            f"{before.accuracy:.1%}. Expect a smaller difference on other nights."
        )
    ahead = after.matches - before.matches
    result = f"{abs(ahead)} {'more' if ahead > 0 else 'fewer'} of them than"
    return check, (
        f"The new model agrees with {result if ahead else 'as many of them as'} the current one."
    )


def _personal_bag(
    current: Bag, members: list[Network], nights: Sequence[ScoredNight], measured: dict[str, float]
) -> Bag:
    for member in members:
        member.cpu()
        member.add_reference(nights)
    training = current.card.training
    training = training | {
        "subjects": sorted({*training.get("subjects", ()), *(n.subject for n in nights)}),
        "personal_nights": [*training.get("personal_nights", ()), *(n.name for n in nights)],
        _DIGESTS: [*training.get(_DIGESTS, ()), *(labels_digest(n.labels) for n in nights)],
    }
    rounded = {name: round(value, 4) for name, value in measured.items()}
    return Bag(replace(current.card, training=training, measured=rounded), members)
