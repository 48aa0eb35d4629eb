"""Several nights in one report: which of them count, and how a statistic moves among them."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import StoredNight
from edgesleep.reports.night import Overview, ReportedNight

# The statistics that have a trend, with their short names.
TRENDS = {
    "total_sleep_min": "Sleep",
    "sleep_efficiency_pct": "Efficiency",
    "N3_min": "N3",
    "REM_min": "REM",
    "persistent_sleep_latency_min": "To fall asleep",
    "persistent_waso_min": "Awake",
}
DETAILED_NIGHTS = 31  # so that a year makes neither a huge page nor a huge process
USUAL_AFTER_NIGHTS = 5

_USUAL_PERCENTILES = (10, 90)
_TOPS_MIN = (10, 20, 30, 60, 90, 120, 180, 240, 360, 480, 600, 720)


class Report:
    """The nights of a report: an overview of each, and the latest few in full."""

    def __init__(self, detailed_nights: int = DETAILED_NIGHTS) -> None:
        self.unread: list[tuple[str, str]] = []  # a name, and why the night could not be read
        self._detailed_nights = detailed_nights
        self._overviews: list[Overview] = []
        self._details: list[ReportedNight] = []

    def add(self, night: ReportedNight) -> None:
        self._overviews.append(night.overview)
        self._details.append(night)
        if len(self._details) > self._detailed_nights:
            self._details.remove(min(self._details, key=lambda kept: _start(kept.overview)))

    def add_stored(self, folder: Path) -> ReportedNight | None:
        """A night that is empty or damaged is only listed, so that it hides no other."""
        try:
            stored = StoredNight(folder)
            if not stored.epoch_count():
                self.unread.append((folder.name, "it holds no whole epoch"))
                return None
            night = ReportedNight.from_store(stored)
        except (EdgesleepError, OSError) as error:
            self.unread.append((folder.name, str(error).removesuffix(".")))
            return None
        self.add(night)
        return night

    @property
    def nights(self) -> list[Overview]:
        """By their starts if all are known, and otherwise as they were given."""
        dated = all(night.start for night in self._overviews)
        return sorted(self._overviews, key=_start) if dated else list(self._overviews)

    @property
    def details(self) -> list[ReportedNight]:
        by_overview = {night.overview: night for night in self._details}
        return [by_overview[night] for night in self.nights if night in by_overview]

    @property
    def has_trends(self) -> bool:
        return len(self._overviews) + len(self.unread) > 1

    @property
    def counted(self) -> list[Overview]:
        """The nights that enter the trends and the medians."""
        return [night for night in self.nights if not night.left_out]

    @property
    def left_out(self) -> list[tuple[str, str]]:
        """The name of each other night, and the reason."""
        return [
            (night.name, night.left_out) for night in self.nights if night.left_out
        ] + self.unread

    def by_sleeper(self) -> dict[str, list[Overview]]:
        """The counted nights by profile. Until there are two profiles, all are one sleeper's."""
        counted = self.counted
        if len({night.profile for night in counted} - {None}) < 2:
            return {"": counted} if counted else {}
        sleepers: dict[str, list[Overview]] = {}
        for night in counted:
            sleepers.setdefault(night.profile or "no profile", []).append(night)
        return dict(sorted(sleepers.items()))


def _start(night: Overview) -> datetime:
    return night.start.replace(tzinfo=None) if night.start else datetime.min


def date_text(night: Overview) -> str:
    """Such as "Sat 1 Mar". A night that begins after midnight belongs to the evening before."""
    if night.start is None:
        return "no date"
    evening = max(_start(night), datetime.min + timedelta(1)) - timedelta(hours=6)
    return f"{evening:%a} {evening.day} {evening:%b}"


def median_of(nights: Sequence[Overview], name: str) -> float:
    values = _values(nights, name)
    return float(np.median(values)) if values else math.nan


def usual_range(nights: Sequence[Overview], name: str) -> tuple[float, float] | None:
    """Where 8 in 10 of the nights before the last one lie, once there are enough of them."""
    if len(values := _values(nights[:-1], name)) < USUAL_AFTER_NIGHTS:
        return None
    decimals = 1 if name.endswith("_pct") else 0  # as they are shown
    low, high = np.percentile(values, _USUAL_PERCENTILES).round(decimals).tolist()
    return low, high


def _values(nights: Sequence[Overview], name: str) -> list[float]:
    values = (night.statistics[name].value for night in nights)
    return [value for value in values if not math.isnan(value)]


@dataclass(frozen=True)
class Point:
    """A night on a chart, in per cent from the top left."""

    night: Overview
    x: float
    y: float
    y_high: float
    y_low: float


@dataclass(frozen=True)
class Trend:
    """The chart of one statistic."""

    top: float  # the axis runs from 0 to this
    median: float
    median_y: float
    usual_y: tuple[float, float] | None  # the top and the bottom of the usual range
    points: Sequence[Point]  # for the nights where the statistic is defined


def trend_of(nights: Sequence[Overview], name: str) -> Trend:
    spans = {}
    for index, night in enumerate(nights):
        value, low, high = astuple(night.statistics[name])
        if not math.isnan(value):
            spans[index] = (value, high, low) if low <= high else (value,) * 3
    highest = max((high for _, high, _ in spans.values()), default=0)
    top = next((t for t in _TOPS_MIN if t >= highest), 120 * math.ceil(highest / 120))
    top = 100 if name.endswith("_pct") else top

    def y(value: float) -> float:
        return round(100 - 100 * value / top, 2)

    points = [
        Point(nights[index], round(100 * (index + 0.5) / len(nights), 2), *map(y, span))
        for index, span in spans.items()
    ]
    median, usual = median_of(nights, name), usual_range(nights, name)
    return Trend(top, median, y(median), (y(usual[1]), y(usual[0])) if usual else None, points)
