"""A night's times of lights off and lights on: from a key, an option or a scoring."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Literal

from edgesleep.errors import EdgesleepError
from edgesleep.time_text import clock

Switch = Literal["off", "on"]
SWITCHES: tuple[Switch, Switch] = ("off", "on")

# A time that is further outside the recording than this is taken for a typing error.
_MAX_OUTSIDE_S = 3 * 3600


@dataclass(frozen=True)
class LightsMark:
    """A time of lights off or lights on, and its source."""

    at_s: float | None  # since the first sample; None withdraws an earlier mark
    origin: str  # "key", "option" or "scoring"


Lights = Mapping[Switch, LightsMark]


def with_scored(lights: Lights, scored: Lights) -> Lights:
    """A scoring's marks replace those from the screen, but not times that the user has typed."""
    typed = {switch: mark for switch, mark in lights.items() if mark.origin == "option"}
    return {**lights, **scored, **typed}


def require_in_order(lights: Lights, start: datetime | None) -> None:
    off_s, on_s = (lights[switch].at_s if switch in lights else None for switch in SWITCHES)
    if off_s is not None and on_s is not None and on_s <= off_s:
        raise EdgesleepError(
            f"Lights on at {clock(start, on_s)} is not after lights off at {clock(start, off_s)}. "
            "Give both --lights-off and --lights-on, as 24-hour times."
        )


def seconds_at(moment: time, switch: Switch, start: datetime | None, duration_s: float) -> float:
    """Seconds from `start` to `moment` on the nearest day. An unknown start counts as 0:00."""
    if start is None:
        times_s = [3600.0 * moment.hour + 60 * moment.minute + moment.second]
    else:
        days = range(-1, math.ceil(duration_s / 86_400) + 2)
        times_s = [_seconds_until(moment, start, day) for day in days]
    # In a recording of several days: the first lights off, and the last lights on.
    in_order = times_s if switch == "off" else times_s[::-1]
    at_s = min(in_order, key=lambda at_s: max(-at_s, at_s - duration_s, 0))
    early_s, late_s = (_MAX_OUTSIDE_S, 0) if switch == "off" else (0, _MAX_OUTSIDE_S)
    if not -early_s < at_s < duration_s + late_s:
        raise EdgesleepError(
            f"Lights {switch} at {moment:%H:%M} does not fit the recording, which runs from "
            f"{clock(start, 0)} to {clock(start, duration_s)}. Use a 24-hour time in that range."
        )
    return at_s


def _seconds_until(moment: time, start: datetime, days_later: int) -> float:
    with contextlib.suppress(OverflowError, ValueError):  # at the calendar's very ends
        then = datetime.combine(start.date() + timedelta(days_later), moment)
        return ((then.astimezone() if start.tzinfo else then) - start).total_seconds()
    return math.inf


def scored_lights(
    scoring: Path, offset_s: float, start: datetime | None, duration_s: float
) -> Lights:
    """The marks in a scoring that starts `offset_s` into the recording, as far as they fit it."""
    from edgesleep.scorings.files import read_lights

    marks: dict[Switch, LightsMark] = {}
    with contextlib.suppress(EdgesleepError, IsADirectoryError):  # a stored night is a scoring too
        for switch, moment in zip(SWITCHES, read_lights(scoring), strict=True):
            if isinstance(moment, int | float):
                marks[switch] = LightsMark(moment + offset_s, "scoring")
            elif moment and start:
                of_day = (datetime.min + timedelta(seconds=moment.seconds)).time()
                marks[switch] = LightsMark(seconds_at(of_day, switch, start, duration_s), "scoring")
    return marks
