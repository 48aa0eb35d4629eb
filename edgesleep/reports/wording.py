"""What the statistics and stages are called, what they mean, and how values are written."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from edgesleep.analysis.statistics import Estimate
from edgesleep.analysis.time_in_bed import TimeInBed
from edgesleep.montage.derivations import Montage
from edgesleep.signals import Channel
from edgesleep.stages import EPOCH_S
from edgesleep.time_text import clock

DISCLAIMER = (
    "edgesleep is not a medical device. These stages are a model's estimate, and are no basis "
    "for a diagnosis or a treatment."
)


@dataclass(frozen=True)
class Term:
    """A name for a sleeper, and a few words that explain it."""

    title: str
    meaning: str


STAGE_TERMS = {
    "W": Term("Awake", "Also brief wakings that you forget"),
    "REM": Term("REM sleep", "Vivid dreams, mostly late in the night"),
    "N1": Term("N1, dozing", "Between wake and sleep"),
    "N2": Term("N2, light sleep", "About half of a usual night"),
    "N3": Term("N3, deep sleep", "Slow waves, mostly early in the night"),
}
NIGHT_TERMS = {
    "time_in_bed_min": Term("Time in bed", "From lights off to lights on"),
    "total_sleep_min": Term("Total sleep", "N1, N2, N3 and REM"),
    "sleep_efficiency_pct": Term("Sleep efficiency", "The share of the time in bed spent asleep"),
    "persistent_sleep_latency_min": Term(
        "Time to fall asleep", "Latency to persistent sleep: 10 min without waking"
    ),
    "persistent_waso_min": Term("Awake in the night", "From falling asleep to the last sleep"),
    "sleep_latency_min": Term("Sleep latency", "To the first sleep, however short"),
    "waso_min": Term("Wake after sleep onset", "From the first to the last sleep"),
    "awakenings": Term("Awakenings", "Periods of wake within that time"),
    "rem_latency_min": Term("REM latency", "From sleep onset to the first REM"),
    "final_wake_min": Term("Final wake", "In bed after the last sleep"),
    "unscored_min": Term("Without a stage", "Gaps and unusable signal"),
}
TERMS = NIGHT_TERMS | {f"{stage}_min": term for stage, term in STAGE_TERMS.items()}

_MARK_ORIGINS = {
    "key": "lights {0}, marked on the screen",
    "option": "lights {0}, from --lights-{0}",
    "scoring": "lights {0}, from the scoring",
}


def value_text(name: str, value: float) -> str:
    """A statistic in its unit, which its name ends in."""
    if math.isnan(value):
        return "n/a"
    if name.endswith("_min"):
        return f"{round(2 * value) / 2:g} min"
    return f"{value:.1f}%" if name.endswith("_pct") else f"{value:g}"


def duration_text(minutes: float) -> str:
    if minutes >= 120:
        return "{} h {} min".format(*divmod(int(minutes), 60))
    return value_text("_min", minutes)


def headline_text(name: str, value: float) -> str:
    """As `value_text`, but with hours where there are several."""
    return duration_text(value) if name.endswith("_min") else value_text(name, value)


def range_text(name: str, estimate: Estimate) -> str:
    """Empty if there is no range."""
    if not estimate.low < estimate.high:
        return ""
    low = value_text(name, estimate.low).removesuffix(" min").removesuffix("%")
    return f"{low} – {value_text(name, estimate.high)}"


def span_text(name: str, low: float, high: float) -> str:
    """A range to go under a headline, in the same units."""
    if name.endswith("_min") and high >= 120:
        return f"{duration_text(low)} – {duration_text(high)}"
    return range_text(name, Estimate(low, low, high)) or value_text(name, low)


def share_text(share: float) -> str:
    return value_text("_pct", 100 * share)


def score_text(score: float) -> str:
    return "n/a" if math.isnan(score) else f"{score:.2f}"


def time_text(start: datetime | None, at_s: float) -> str:
    return "n/a" if math.isnan(at_s) else clock(start, at_s)


def period_text(start: datetime | None, epochs: int) -> str:
    if start is None:
        return "Start time unknown"
    day = f"{start:%A} {start.day} {start:%B %Y}"
    return f"{day}, recorded from {clock(start, 0)} to {clock(start, epochs * EPOCH_S)}"


def montage_text(montage: Montage, channels: Sequence[Channel]) -> str:
    """The montage in a sleeper's words."""
    eyes = "No eye channel (EOG) was used"
    if montage.eog:
        eyes = f"Eye movements came from “{montage.eog.describe(channels)}”"
    return f"Brain waves came from “{montage.eeg.describe(channels)}”. {eyes}."


def in_bed_text(start: datetime | None, bed: TimeInBed) -> str:
    """The limits of the time in bed, and where each comes from."""

    def limit(epoch: int, origin: str, switch: str, side: str) -> str:
        unmarked = f"the {side} of the {'usable signal' if origin == 'signal' else 'recording'}"
        source = _MARK_ORIGINS.get(origin, unmarked).format(switch)
        return f"{clock(start, epoch * EPOCH_S)} ({source})"

    first = limit(bed.first, bed.first_origin, "off", "start")
    return f"In bed from {first} to {limit(bed.end, bed.end_origin, 'on', 'end')}."


def lights_command(night: str) -> str:
    """It names the night, as without a name the newest one would be changed."""
    return f"edgesleep report {shlex.quote(night)} --lights-off HH:MM"
