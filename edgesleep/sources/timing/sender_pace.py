"""Compare a live stream with this machine's clock, to limit the time that its gaps may add."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from edgesleep.sources.timing.timeline import MAX_DRIFT

SLACK_S = 3.0  # the grid and the clock may differ by this much

_SLACK_SHARE = 0.002  # of the elapsed time, as two crystals drift apart
_FAST_LEAD_S = 2.0  # a sender is fast if its samples are this far ahead of the clock
_REAL_TIME_AFTER_S = 10.0  # a fast sender counts as real-time after keeping to the clock this long


class SenderPace(Enum):
    """How fast a sender's samples arrive."""

    REAL_TIME = auto()  # its timestamps cannot add more time than has passed
    FAST = auto()  # as in a sped-up playback: its timestamps alone measure its gaps


@dataclass
class _Reference:
    """The moment from which the grid is compared with the clock, and what has come since."""

    arrived_s: float
    placed_samples: int  # the length of the grid at that moment
    received_samples: int = 0
    max_lead_s: float = 0.0  # the most by which the received samples have been ahead of the clock


class PaceTracker:
    """Tells a real-time sender from a fast one.

    For each batch, call `note_arrival`, place the batch on the grid, and call `note_placement`.
    """

    def __init__(self, rate_hz: float) -> None:
        self.state = SenderPace.REAL_TIME
        self._rate_hz = rate_hz
        self._reference = _Reference(0.0, 0)

    def compare_from(self, arrived_s: float, placed_samples: int) -> None:
        """Take the grid to be on time at this moment, when it has this length."""
        self._reference = _Reference(arrived_s, placed_samples)

    def note_arrival(self, arrived_s: float, count: int) -> None:
        """Count a batch's samples. If they are well ahead of the clock, the sender is fast."""
        reference = self._reference
        reference.received_samples += count
        lead_s = reference.received_samples / self._rate_hz - self._elapsed_s(arrived_s)
        reference.max_lead_s = max(reference.max_lead_s, lead_s)
        if self._outruns_clock(arrived_s):
            self.state = SenderPace.FAST

    def gap_budget_s(self, arrived_s: float, placed_samples: int, unplaced_samples: int) -> float:
        """Return the time that gaps may add, once the unplaced samples are on the grid too."""
        if self.state is SenderPace.FAST:
            return math.inf
        spare_s = self._behind_s(arrived_s, placed_samples) - unplaced_samples / self._rate_hz
        return spare_s + self._reference.max_lead_s + self._slack_s(arrived_s)

    def note_placement(self, arrived_s: float, placed_samples: int) -> None:
        """Compare the grid with the clock. A fast sender that keeps to it is real-time again."""
        if self.state is SenderPace.REAL_TIME:
            return
        behind_s, slack_s = self._behind_s(arrived_s, placed_samples), self._slack_s(arrived_s)
        if self._outruns_clock(arrived_s) or behind_s < -slack_s:
            self.compare_from(arrived_s, placed_samples)
        elif self._elapsed_s(arrived_s) > _REAL_TIME_AFTER_S and behind_s < slack_s:
            self.state = SenderPace.REAL_TIME

    def _elapsed_s(self, arrived_s: float) -> float:
        return arrived_s - self._reference.arrived_s

    def _outruns_clock(self, arrived_s: float) -> bool:
        return self._reference.max_lead_s > _FAST_LEAD_S + MAX_DRIFT * self._elapsed_s(arrived_s)

    def _slack_s(self, arrived_s: float) -> float:
        elapsed_s = self._elapsed_s(arrived_s)
        return min(SLACK_S, MAX_DRIFT * elapsed_s) + _SLACK_SHARE * elapsed_s

    def _behind_s(self, arrived_s: float, placed_samples: int) -> float:
        """Return how far the grid is behind the clock."""
        placed_s = (placed_samples - self._reference.placed_samples) / self._rate_hz
        return self._elapsed_s(arrived_s) - placed_s
