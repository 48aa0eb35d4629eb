"""When a night is too short or too incomplete to trust, or to count among the trends."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edgesleep.analysis.time_in_bed import TimeInBed
from edgesleep.reports.wording import duration_text
from edgesleep.signals import Labels
from edgesleep.stages import EPOCH_S
from edgesleep.time_text import clock

_PER_MIN = 60 // EPOCH_S  # epochs
_NAP_MIN = 3 * 60  # less time in bed is a nap or a test
_FULL_NIGHT_MIN = 5 * 60  # if the signal ends sooner, the night probably went on without it
_NOTABLE_MIN = 30
_NOTABLE_UNSTAGED_SHARE, _MAX_UNSTAGED_SHARE = 0.05, 1 / 3
_LITTLE_SLEEP_SHARE = 0.25


@dataclass(frozen=True)
class Completeness:
    """The checks of a night's length and completeness."""

    labels: Labels  # of the whole recording
    bed: TimeInBed
    start: datetime | None

    def notices(self) -> list[str]:
        """Reasons to trust the statistics less."""
        in_bed = self.labels[self.bed.epochs]
        unstaged, asleep = np.mean(in_bed < 0), np.count_nonzero(in_bed > 0)
        notices = []
        if _NOTABLE_UNSTAGED_SHARE <= unstaged < 1:
            notices.append(
                f"{unstaged:.0%} of the night has no stage. That time counts as neither sleep nor "
                "wake, so sleep and efficiency may be too low, and latencies too long."
            )
        if lost := self._lost_epochs():
            notices.append(
                f"There is no stage after {clock(self.start, self.bed.end * EPOCH_S)}, for the "
                f"last {duration_text(lost / _PER_MIN)}. Any sleep in that time is missing here."
            )
        if len(in_bed) < _NAP_MIN * _PER_MIN:
            notices.append(
                f"This covers only {duration_text(len(in_bed) / _PER_MIN)}. The model judges each "
                "epoch against the night so far, so it is less accurate on a nap."
            )
        elif 0 < asleep < _LITTLE_SLEEP_SHARE * np.count_nonzero(in_bed >= 0):
            notices.append(
                "Little sleep was found, and even that may be wrong. The model expects a night "
                "of sleep, and can mistake quiet rest for it."
            )
        if (outside := np.count_nonzero(self.labels > 0) - asleep) >= _NOTABLE_MIN * _PER_MIN:
            notices.append(
                f"{duration_text(outside / _PER_MIN)} of sleep lies outside the time in bed, and "
                "is not counted. Check the times of lights off and lights on."
            )
        return notices

    def why_left_out(self, *, interrupted: bool) -> str | None:
        """Why the night would distort the trends, if it would."""
        in_bed, lost = self.labels[self.bed.epochs], self._lost_epochs()
        unstaged = (np.count_nonzero(in_bed < 0) + lost) / (len(in_bed) + lost)
        length = duration_text(len(in_bed) / _PER_MIN)
        if unstaged > _MAX_UNSTAGED_SHARE:
            return f"{unstaged:.0%} of it has no stage"
        if len(in_bed) < _NAP_MIN * _PER_MIN:
            return f"it is a nap or a test, with {length} in bed"
        if interrupted and len(in_bed) < _FULL_NIGHT_MIN * _PER_MIN:
            return f"it was interrupted after {length}"
        return None if (in_bed > 0).any() else "no sleep was found in it"

    def _lost_epochs(self) -> int:
        """The unstaged end, if an electrode seems to have come off before the sleeper got up."""
        bed, after = self.bed, len(self.labels) - self.bed.end
        if bed.end_origin != "signal" or after < _NOTABLE_MIN * _PER_MIN:
            return 0
        ends_asleep = not (self.labels[: bed.end][-5 * _PER_MIN :] == 0).any()
        return after if ends_asleep or bed.end - bed.first < _FULL_NIGHT_MIN * _PER_MIN else 0
