"""What is printed when a night has been staged: its hypnogram, its totals and any advice."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from edgesleep.analysis.agreement import Agreement
from edgesleep.nights.signal_log import SignalLog
from edgesleep.quality.changes import SignalChange
from edgesleep.quality.checks import NOT_EEG, Quality, amplitude_advice
from edgesleep.quality.electrodes import STATES
from edgesleep.reports import text_hypnogram
from edgesleep.reports.text_hypnogram import ROWS, TimeAxis
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, UNKNOWN, label_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch, unusable_epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status
from edgesleep.time_text import hours_and_minutes

UNFAMILIAR_ADVICE = (
    "The signal is unlike the model's training data, so trust these stages less. "
    "`edgesleep personalize` adapts the model to a scored night."
)

# A night stores the advice that needs its signal as statuses, for its report to find.
ADVICE_TOPICS = _EEG_TOPIC, _EOG_TOPIC = ("EEG advice", "EOG advice")

_COLUMNS = 74


def agreement_so_far(scorer: Labels, labels: Labels) -> Agreement:
    both = min(len(scorer), len(labels))
    return Agreement.between(scorer[:both], labels[:both])


def describe_agreement(agreement: Agreement) -> str:
    accuracy = f"{agreement.accuracy:.1%}" if agreement.epochs else "n/a"
    kappa = "n/a" if math.isnan(agreement.kappa) else f"{agreement.kappa:.2f}"
    return f"{accuracy}, kappa {kappa}"


def _eog_advice(quality: Quality, epochs: int) -> str:
    when = f"in {epochs} epochs, which were staged from the EEG alone"
    if quality is Quality.MISSING:  # a step does not say if it is instead one of the EEG's mean
        return (
            f"A chosen channel lacks samples {when}. Check that it was recorded; if it is the "
            "EOG, choose another with --eog."
        )
    return (
        f"The EOG is {quality.value.replace('-', ' ')} {when}. Check its electrodes and its unit, "
        "or choose another with --eog."
    )


def _no_stage_advice(quality: str) -> str:
    reason = f"only {quality}" if quality in NOT_EEG else quality.replace("-", " ")
    cure = "Check the electrodes, or choose others with --eeg."
    if quality == Quality.TOO_COARSE:  # a fault of the file
        cure = STATES[Quality.TOO_COARSE].advice
    return f"No epoch could be staged, as the EEG is {reason}. {cure}"


class NightSummary(Listener):
    """The text that ends a replay or a live night. `scorer` is a person's labels, from epoch 0."""

    def __init__(self, title: str, start: datetime | None, scorer: Labels | None = None) -> None:
        self.title, self.start, self._scorer = title, start, scorer
        self._labels: list[int] = []
        self._doubtful: list[bool] = []
        self._unfamiliar: set[int] = set()
        self._reasons: Counter[str] = Counter()
        self._eog_qualities: Counter[Quality] = Counter()
        self._implausible_sd_uv: list[float] = []
        self._stored_advice: dict[str, str] = {}
        self.log = SignalLog()

    def add_stored(
        self, epochs: Iterable[Epoch], statuses: Iterable[Status], log: SignalLog
    ) -> None:
        """Take in a stored night, in place of its steps."""
        for epoch in epochs:
            self.on_epoch(epoch)
        self.add_changes(log.changes)
        self._stored_advice = {s.topic: s.text for s in statuses if s.topic in ADVICE_TOPICS}

    def on_step(self, step: Step) -> None:
        if step.signal and step.signal.eeg.quality in (Quality.TOO_SMALL, Quality.TOO_LARGE):
            self._implausible_sd_uv.append(step.signal.eeg.sd_uv)
        if step.signal and step.signal.eeg.usable:
            # An EOG that was never chosen is MISSING too, but none of the electrodes is.
            quality = step.signal.eog.quality
            if quality is not Quality.MISSING or quality in step.signal.electrodes.values():
                self._eog_qualities[quality] += 1
        super().on_step(step)
        if step.signal and step.signal.changes:
            self.add_changes(step.signal.changes)

    def add_changes(self, changes: Sequence[SignalChange]) -> None:
        """Take in changes of the signal. Late junk takes back the stages that it was given."""
        self.log.changes.extend(changes)
        for index, fault in SignalLog(list(changes)).late_junk().items():
            if index < len(self._labels) and self._labels[index] >= 0:
                self._labels[index], self._doubtful[index] = -1, False
                self._unfamiliar.discard(index)
                self._reasons[fault] += 1

    def on_epoch(self, epoch: Epoch) -> None:
        # A night that is resumed on a full disk cannot read the epochs of its break.
        for index in range(len(self._labels), epoch.index):
            self._add(unusable_epoch(index, Quality.MISSING.value))
        self._add(epoch)

    def _add(self, epoch: Epoch) -> None:
        self._labels.append(label_of(epoch.stage))
        self._doubtful.append(epoch.confidence < DOUBTFUL_BELOW)
        if epoch.unfamiliar:
            self._unfamiliar.add(epoch.index)
        if epoch.stage == UNKNOWN:
            self._reasons[epoch.quality] += 1

    def signal_advice(self) -> dict[str, str]:
        """The part of the advice that the epochs alone cannot give, by its topic."""
        staged = len(self._labels) - self._reasons.total()
        advice = {topic: text for topic, text in self._stored_advice.items() if text}
        if len(self._implausible_sd_uv) > staged:
            advice[_EEG_TOPIC] = amplitude_advice(float(np.median(self._implausible_sd_uv)))
        for quality, epochs in self._eog_qualities.items():
            if not quality.usable and 2 * epochs > staged:
                advice[_EOG_TOPIC] = _eog_advice(quality, epochs)
        return advice

    def advice(self) -> list[str]:
        """What was wrong with the night, and the cure. A few bad epochs draw no advice."""
        staged = len(self._labels) - self._reasons.total()
        by_topic = self.signal_advice()
        advice = list(by_topic.values())
        if self._labels and not staged and _EEG_TOPIC not in by_topic:
            advice.append(_no_stage_advice(self._reasons.most_common()[0][0]))
        if 2 * len(self._unfamiliar) > staged:
            advice.append(UNFAMILIAR_ADVICE)
        return [*advice, *self.log.notices(len(self._labels), self.start)]

    def totals(self) -> str:
        epochs = len(self._labels)
        unusable = self._reasons.total()
        asleep = epochs - self._labels.count(label_of("W")) - unusable
        return (
            f"{epochs} epoch{'s' * (epochs != 1)}, "
            f"{hours_and_minutes(epochs * EPOCH_S)} h, "
            f"{hours_and_minutes(asleep * EPOCH_S)} h asleep"
        ) + (f", {unusable} unusable" if unusable else "")

    def text(self) -> str:
        if not self._labels:
            return f"{self.title}: no whole epoch."
        labels = np.array(self._labels)
        headline = f"{self.title}: {self.totals()}"
        lines = [headline, "", *self._hypnogram(labels), "", *self._stage_times()]
        if self._scorer is not None:
            agreement = agreement_so_far(self._scorer, labels)
            figures = describe_agreement(agreement)
            lines += ["", f"Agreement with the scorer: {figures}, on {agreement.epochs} epochs"]
        return "\n".join(line.rstrip() for line in lines)

    def _hypnogram(self, labels: Labels) -> list[str]:
        axis = TimeAxis(self.start, 0, len(self._labels))
        rows = text_hypnogram.hypnogram_rows(labels, np.array(self._doubtful), axis, _COLUMNS)
        if not self._reasons:
            del rows[UNKNOWN]
        rows[""] = axis.ruler(_COLUMNS)
        lines = [f"{stage:>3}  {row}" for stage, row in rows.items()]
        return [*lines, f"     {text_hypnogram.LEGEND}"]

    def _stage_times(self) -> list[str]:
        asleep = sum(label > 0 for label in self._labels)

        def total(stage: str) -> str:
            epochs = self._labels.count(label_of(stage))
            share = f" {epochs / asleep:4.0%} of sleep" if asleep and label_of(stage) > 0 else ""
            return f"{stage:>3} {epochs * EPOCH_S / 60:6.1f} min{share}"

        lines = [total(stage) for stage in ROWS]
        if self._reasons:
            reasons = ", ".join(f"{reason}: {n}" for reason, n in self._reasons.most_common())
            lines.append(f"{total(UNKNOWN)}  (epochs {reasons})")
        return lines
