"""Beside the big letters: how sure the model is, and how long each stage has lasted."""

from collections.abc import Iterable

import numpy as np

from edgesleep.nights.view import History
from edgesleep.quality.checks import Quality
from edgesleep.reports.summary import agreement_so_far, describe_agreement
from edgesleep.reports.text_hypnogram import ROWS, epochs_in_each_stage
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S, UNKNOWN, label_of, stage_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch
from edgesleep.time_text import hours_and_minutes
from edgesleep.ui.widgets.panel import Line, Panel, bar, centred

STAGE_NAMES = {
    "W": "Awake",
    "REM": "REM sleep",
    "N1": "Dozing",
    "N2": "Light sleep",
    "N3": "Deep sleep",
    UNKNOWN: "No stage",
}


class Prediction(Panel[History]):
    """The newest stage in words, with its confidence."""

    def draw(self, history: History, width: int, height: int) -> Iterable[Line]:
        epoch = history.newest
        if epoch is None:
            waiting: list[Line] = [[("No stage yet", "strong")], [("An epoch takes 30 s", "muted")]]
            return centred(waiting, height)
        rows: list[Line] = [
            [(STAGE_NAMES[epoch.stage], "strong"), (f" for {_bout(history.labels)}", "muted")],
            _caveat(epoch),
            *_gauges(epoch, min(width - 19, 24)),
            (),
        ]
        if history.scorer is not None:
            values = describe_agreement(agreement_so_far(history.scorer, history.labels))
            scored = epoch.index < len(history.scorer)
            stage = stage_of(history.scorer[epoch.index]) if scored else UNKNOWN
            rows[-1] = [("scorer ", "muted"), (f"{stage:4}", stage), (values, "text")]
        return centred(rows, height)


def _bout(labels: Labels) -> str:
    changes = np.flatnonzero(labels != labels[-1])
    bout_s = EPOCH_S * (len(labels) - (changes[-1] + 1 if len(changes) else 0))
    return f"{bout_s} s" if bout_s < 60 else f"{bout_s // 60} min"


def _caveat(epoch: Epoch) -> Line:
    if epoch.stage == UNKNOWN:
        return [(f"signal: {epoch.quality.label}", "warning")]
    if epoch.suspect:
        return [("signal may not be EEG", "warning")]
    if epoch.confidence < DOUBTFUL_BELOW:
        runner_up = sorted(ROWS, key=lambda stage: epoch.probabilities[label_of(stage)])[-2]
        return [(f"doubtful, may be {runner_up}", "warning")]
    return [("warming up", "muted")] if epoch.quality is Quality.WARM_UP else ()


def _gauges(epoch: Epoch, width: int) -> Iterable[Line]:
    for name, share in (("confidence", epoch.confidence), ("agreement", epoch.agreement)):
        known = epoch.stage != UNKNOWN
        gauge = bar(share if known else 0, width, epoch.stage)
        yield [(f"{name:11}", "muted"), *gauge, (f"{share:5.0%}" if known else "  n/a", "strong")]


class StageTimes(Panel[Labels]):
    """The time in each stage, and its share of the sleep, as in the report."""

    def draw(self, labels: Labels, width: int, height: int) -> Iterable[Line]:
        counts = epochs_in_each_stage(labels)
        longest = max(1, *(counts[stage] for stage in ROWS))
        asleep = int(np.count_nonzero(labels > 0))
        shares = {stage: f"{counts[stage] / asleep:5.0%}" for stage in ROWS[1:] if asleep}
        rows: list[Line] = [
            [
                (f"{stage:>4} ", stage),
                *bar(counts[stage] / longest, width - 16, stage),
                (f"{hours_and_minutes(counts[stage] * EPOCH_S):>6}", "text"),
                (shares.get(stage, ""), "muted"),
            ]
            for stage in ROWS
        ]
        return centred(rows, height)
