"""The part of a recording that counts as the night: from lights off to lights on."""

import math
from dataclasses import dataclass

import numpy as np

from edgesleep.nights.lights import Lights
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S

# Staged signal this short, and this far from the rest, is a check of the electrodes.
_STRAY_EPOCHS = 20


@dataclass(frozen=True)
class TimeInBed:
    """The epochs from `first` up to `end`, and where each of the two limits comes from.

    An origin is that of a `LightsMark`, or "signal" if unstaged time was left out, or "recording".
    """

    first: int
    end: int
    first_origin: str
    end_origin: str

    @property
    def epochs(self) -> slice:
        return slice(self.first, self.end)


def time_in_bed(labels: Labels, lights: Lights) -> TimeInBed:
    """Between the marks. Where one is missing, the unstaged time at that end is left out."""
    count = len(labels)
    marked = {
        switch: min(max(math.floor(mark.at_s / EPOCH_S + 0.5), 0), count)
        for switch, mark in lights.items()
        if mark.at_s is not None
    }
    if marked.get("off") == count:
        del marked["off"]
    if marked.get("on", count) <= marked.get("off", 0):  # the sleeper went back to bed
        marked.pop("on", None)
    first, end = marked.get("off", 0), marked.get("on", count)
    before, after = _unstaged_ends(labels[first:end])
    return TimeInBed(
        first if "off" in marked else first + before,
        end if "on" in marked else end - after,
        lights["off"].origin if "off" in marked else "signal" if before else "recording",
        lights["on"].origin if "on" in marked else "signal" if after else "recording",
    )


def _unstaged_ends(labels: Labels) -> tuple[int, int]:
    """How many epochs lie before and after the staged part."""
    if not len(staged := np.flatnonzero(labels >= 0)):
        return 0, 0
    stretches = np.split(staged, np.flatnonzero(np.diff(staged) > _STRAY_EPOCHS) + 1)
    long = [stretch for stretch in stretches if len(stretch) >= _STRAY_EPOCHS] or stretches
    return int(long[0][0]), len(labels) - int(long[-1][-1]) - 1
