"""What is printed when a night has been staged: its hypnogram, its totals and any advice."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edgesleep.analysis.agreement import Agreement
from edgesleep.nights.signal_log import SignalLog
from edgesleep.quality.advice import SignalAdvice, no_stage_advice
from edgesleep.quality.checks import Quality
from edgesleep.reports import text_hypnogram
from edgesleep.reports.signal_notices import signal_notices
from edgesleep.reports.text_hypnogram import ROWS, TimeAxis
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, UNKNOWN, label_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import ADVICE_TOPICS, Status, Topic
from edgesleep.time_text import hours_and_minutes

UNFAMILIAR_ADVICE = (
    "The model has been unsure of this signal, so trust these stages less. Check the electrodes. "
    "If they are good, `edgesleep personalize` adapts the model to a scored night."
)

_COLUMNS = 74


def agreement_so_far(scorer: Labels, labels: Labels) -> Agreement:
    both = min(len(scorer), len(labels))
    return Agreement.between(scorer[:both], labels[:both])


def describe_agreement(agreement: Agreement) -> str:
    accuracy = f"{agreement.accuracy:.1%}" if agreement.epochs else "n/a"
    kappa = "n/a" if math.isnan(agreement.kappa) else f"{agreement.kappa:.2f}"
    return f"{accuracy}, kappa {kappa}"


class _Given(NamedTuple):
    """What the summary keeps of a final epoch."""

    label: int
    quality: Quality
    doubtful: bool = False
    unfamiliar: bool = False


class NightSummary(Listener):
    """The text that ends a replay or a live night. `scorer` is a person's labels, from epoch 0.

    It records each step in `log`, which for a stored night holds the earlier ones already.
    """

    def __init__(
        self, title: str, start: datetime | None, log: SignalLog, scorer: Labels | None = None
    ) -> None:
        self.title, self.start, self.log, self._scorer = title, start, log, scorer
        self._given: list[_Given] = []
        self._signal_advice = SignalAdvice()
        self._stored_advice: dict[Topic, Status] = {}

    def add_stored(self, epochs: Iterable[Epoch], statuses: Iterable[Status]) -> None:
        """Take in a stored night, in place of its steps."""
        for epoch in epochs:
            self.on_epoch(epoch)
        self._stored_advice = {s.topic: s for s in statuses if s.topic in ADVICE_TOPICS}

    def on_step(self, step: Step) -> None:
        if step.signal:
            self.log.record(step.signal)
            self._signal_advice.add(step.signal)
        super().on_step(step)

    def on_epoch(self, epoch: Epoch) -> None:
        # A night that is resumed on a full disk cannot read the epochs of its break.
        self._given += [_Given(-1, Quality.MISSING)] * (epoch.index - len(self._given))
        doubtful = epoch.confidence < DOUBTFUL_BELOW
        self._given.append(_Given(label_of(epoch.stage), epoch.quality, doubtful, epoch.unfamiliar))

    @property
    def labels(self) -> Labels:
        """The label of each final epoch, or -1 if it has none or has been rejected."""
        given = np.array([given.label for given in self._given], np.int64)
        return self.log.ledger.without_rejected(given)

    def _reasons(self) -> Counter[Quality]:
        """How many epochs have no stage, by the cause."""
        return Counter(
            self._given[index].quality
            if self._given[index].label < 0
            else self.log.ledger[index].quality
            for index in np.flatnonzero(self.labels < 0).tolist()
        )

    def advice(self) -> list[str]:
        """What was wrong with the night, and the cure. A few bad epochs draw no advice."""
        staged = [self._given[index] for index in np.flatnonzero(self.labels >= 0)]
        statuses = [*self._stored_advice.values(), *self._signal_advice.statuses()]
        by_topic = {status.topic: status.text for status in statuses if status.text}
        advice = list(by_topic.values())
        if self._given and not staged and Topic.EEG_ADVICE not in by_topic:
            advice.append(no_stage_advice(self._reasons().most_common()[0][0]))
        if 2 * sum(given.unfamiliar for given in staged) > len(staged):
            advice.append(UNFAMILIAR_ADVICE)
        return [*advice, *signal_notices(self.log, len(self._given), self.start)]

    def totals(self) -> str:
        labels = self.labels
        epochs, asleep, unusable = len(labels), int(np.sum(labels > 0)), int(np.sum(labels < 0))
        return (
            f"{epochs} epoch{'s' * (epochs != 1)}, "
            f"{hours_and_minutes(epochs * EPOCH_S)} h, "
            f"{hours_and_minutes(asleep * EPOCH_S)} h asleep"
        ) + (f", {unusable} unusable" if unusable else "")

    def text(self) -> str:
        if not self._given:
            return f"{self.title}: no whole epoch."
        labels = self.labels
        headline = f"{self.title}: {self.totals()}"
        lines = [headline, "", *self._hypnogram(labels), "", *self._stage_times(labels)]
        if self._scorer is not None:
            agreement = agreement_so_far(self._scorer, labels)
            figures = describe_agreement(agreement)
            lines += ["", f"Agreement with the scorer: {figures}, on {agreement.epochs} epochs"]
        return "\n".join(line.rstrip() for line in lines)

    def _hypnogram(self, labels: Labels) -> list[str]:
        axis = TimeAxis(self.start, 0, len(labels))
        doubtful = np.array([given.doubtful for given in self._given]) & (labels >= 0)
        rows = text_hypnogram.hypnogram_rows(labels, doubtful, axis, _COLUMNS)
        if (labels >= 0).all():
            del rows[UNKNOWN]
        rows[""] = axis.ruler(_COLUMNS)
        lines = [f"{stage:>3}  {row}" for stage, row in rows.items()]
        return [*lines, f"     {text_hypnogram.LEGEND}"]

    def _stage_times(self, labels: Labels) -> list[str]:
        asleep = np.count_nonzero(labels > 0)

        def total(stage: str) -> str:
            epochs = np.count_nonzero(labels == label_of(stage))
            share = f" {epochs / asleep:4.0%} of sleep" if asleep and label_of(stage) > 0 else ""
            return f"{stage:>3} {epochs * EPOCH_S / 60:6.1f} min{share}"

        lines = [total(stage) for stage in ROWS]
        if reasons := self._reasons():
            counts = ", ".join(f"{reason}: {count}" for reason, count in reasons.most_common())
            lines.append(f"{total(UNKNOWN)}  (epochs {counts})")
        return lines
