"""A report as JSON values, and as text for a terminal."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from edgesleep.analysis.agreement import Agreement
from edgesleep.reports import wording
from edgesleep.reports.night import Overview
from edgesleep.reports.summary import describe_agreement
from edgesleep.reports.trends import TRENDS, Report, date_text, median_of
from edgesleep.reports.wording import DISCLAIMER, TERMS, range_text, time_text, value_text
from edgesleep.stages import EPOCH_S, STAGES
from edgesleep.text_table import table_lines

FORMAT_VERSION = 1


def as_json(report: Report) -> dict[str, Any]:
    nights = report.nights
    counted = report.counted if report.has_trends else nights
    return {
        "format_version": FORMAT_VERSION,
        "nights": [_night_as_json(night) for night in nights],
        "medians": {name: median_of(counted, name) for name in nights[0].statistics},
        "left_out": [
            {"name": name, "reason": reason}
            for name, reason in (report.left_out if report.has_trends else ())
        ],
        "disclaimer": DISCLAIMER,
    }


def as_text(report: Report) -> str:
    parts = [_night_as_text(night.overview) for night in report.details]
    if report.has_trends:
        parts += [_trends_as_text(*sleeper) for sleeper in report.by_sleeper().items()]
        parts += ["\n".join(f"Left out {name}: {reason}." for name, reason in report.left_out)]
    return "\n\n".join([*filter(None, parts), DISCLAIMER])


def _night_as_json(night: Overview) -> dict[str, Any]:
    def moment(at_s: float) -> dict[str, Any]:
        if night.start is None or math.isnan(at_s):
            return {"at_s": at_s, "time": None}
        then = night.start + timedelta(seconds=at_s)
        local = then.astimezone() if then.tzinfo else then  # follows daylight saving
        return {"at_s": at_s, "time": local.isoformat(" ", "seconds")}

    bed = night.bed
    return {
        "name": night.name,
        "start": night.start.isoformat(" ") if night.start else None,
        "montage": night.montage,
        "model": night.model,
        "epochs": night.epochs,
        "doubtful_epochs": night.doubtful_epochs,
        "corrected_epochs": night.corrected_epochs,
        "lights_off": {**moment(bed.first * EPOCH_S), "origin": bed.first_origin},
        "lights_on": {**moment(bed.end * EPOCH_S), "origin": bed.end_origin},
        "fell_asleep": moment(night.fell_asleep_s),
        "woke_up": moment(night.woke_up_s),
        "statistics": {name: asdict(estimate) for name, estimate in night.statistics.items()},
        "scorer_statistics": night.scorer_statistics,
        "agreement": _agreement_as_json(night.agreement) if night.agreement else None,
        "notices": night.notices,
    }


def _agreement_as_json(agreement: Agreement) -> dict[str, Any]:
    values = {name: getattr(agreement, name) for name in ("epochs", "accuracy", "kappa", "f1")}
    return {**values, "stages": STAGES, "confusion": agreement.confusion.tolist()}


def _night_as_text(night: Overview) -> str:
    scorer = night.scorer_statistics
    rows = [["", "", "range", "scorer" if scorer else ""]]
    for name, term in TERMS.items():
        estimate = night.statistics[name]
        theirs = value_text(name, scorer[name]) if scorer else ""
        ours = value_text(name, estimate.value), range_text(name, estimate)
        rows.append([term.title, *ours, theirs])
    asleep, awake = (time_text(night.start, s) for s in (night.fell_asleep_s, night.woke_up_s))
    lines = [
        night.name,
        wording.period_text(night.start, night.epochs),
        wording.in_bed_text(night.start, night.bed),
        f"Fell asleep: {asleep}. Woke up: {awake}.",
        _columns(rows),
    ]
    if count := night.corrected_epochs:
        lines.append(f"These use a person's corrections to {count} of the epochs.")
    if agreement := night.agreement:
        counts = agreement.confusion.astype(str).tolist()
        confusion = [
            ["scorer \\ model", *STAGES],
            *([s, *c] for s, c in zip(STAGES, counts, strict=True)),
        ]
        values = f"{describe_agreement(agreement)}, on {agreement.epochs} epochs"
        lines += ["", f"Agreement with the scorer: {values}", _columns(confusion)]
    return "\n".join([*lines, *(f"\nNote: {notice}" for notice in night.notices)])


def _trends_as_text(sleeper: str, nights: Sequence[Overview]) -> str:
    rows = [[f"Trends: {sleeper}" if sleeper else "Trends", "Night of", *TRENDS.values()]]
    for night in nights:
        values = (value_text(name, night.statistics[name].value) for name in TRENDS)
        rows.append([night.name, date_text(night), *values])
    rows += [["Median", "", *(value_text(name, median_of(nights, name)) for name in TRENDS)]]
    return _columns(rows)


def _columns(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(table_lines(rows))
