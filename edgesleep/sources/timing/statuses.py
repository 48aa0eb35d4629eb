"""Report the timing problems of a live stream: wrong timestamps, lag, losses and a wrong rate."""

import math

from edgesleep.sources.timing.timeline import Timeline
from edgesleep.status import OnStatus, Status, Topic

_LAG_TO_WARN_S, _LAG_TO_CLEAR_S = 5.0, 1.0
_RATE_CHECK_S = 30.0
_RATE_ERROR_TO_WARN, _RATE_ERROR_TO_CLEAR = 0.015, 0.005


class TimingReporter:
    """Reports each timing problem when it starts and when it ends, and not in between."""

    def __init__(self, rate_hz: float, report: OnStatus) -> None:
        self._rate_hz = rate_hz
        self._report = report
        self._lagging = self._rate_is_off = False
        self._next_rate_check_samples = 0.0
        self._next_interpolations = 1

    def report_repair(self, wrong_unit: str | None, by_arrival: bool) -> None:
        """Report how the timestamps are now repaired, or that they need no more repair."""
        if by_arrival:
            text = "The sender's timestamps are wrong, so this machine's clock is used instead."
        elif wrong_unit:
            text = (
                f"The sender's timestamps are in {wrong_unit}, and are converted. LSL needs "
                "seconds: take them from local_clock(), or leave them out."
            )
        else:
            self._report(Status(Topic.STAMPS, ""))
            return
        self._report(Status(Topic.STAMPS, text, "warning"))

    def check_lag(self, lag_s: float) -> None:
        """Warn while batches wait too long between their arrival and their staging."""
        if lag_s > _LAG_TO_WARN_S and not self._lagging:
            self._lagging = True
            self._report(
                Status(Topic.LAG, f"Staging is {lag_s:.0f} s behind, catching up.", "warning")
            )
        elif lag_s < _LAG_TO_CLEAR_S and self._lagging:
            self._lagging = False
            self._report(Status(Topic.LAG, ""))

    def check_interpolations(self, count: int) -> None:
        """Report the first interpolated gap, and then each tenfold increase in their number."""
        if count >= self._next_interpolations:
            self._next_interpolations = 10 * count
            self._report(Status(Topic.LINK, f"short gaps interpolated: {count} or more"))

    def check_rate(self, timeline: Timeline, placed_samples: int) -> None:
        """Compare the measured rate with the declared one, once for every 30 s of the grid."""
        if placed_samples < self._next_rate_check_samples:
            return
        self._next_rate_check_samples = placed_samples + _RATE_CHECK_S * self._rate_hz
        if (measured_hz := timeline.measured_rate_hz) is None:
            return
        error = abs(measured_hz / self._rate_hz - 1)
        if error > _RATE_ERROR_TO_WARN and not self._rate_is_off:
            self._rate_is_off = True
            pace = f"at {measured_hz:.4g} Hz" if math.isfinite(measured_hz) else "all at once"
            text = (
                f"By their timestamps, samples come {pace}, not at {self._rate_hz:g} Hz. Check "
                "the radio link. If that rate is wrong, give the true one with --rate."
            )
            self._report(Status(Topic.RATE, text, "warning"))
        elif error < _RATE_ERROR_TO_CLEAR and self._rate_is_off:
            self._rate_is_off = False
            self._report(Status(Topic.RATE, ""))
