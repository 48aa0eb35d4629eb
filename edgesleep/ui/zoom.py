"""Which stretch of the night is on the screen."""

import math
from dataclasses import dataclass

from edgesleep.nights.view import NightView
from edgesleep.reports.text_hypnogram import TimeAxis
from edgesleep.stages import EPOCH_S

_HOUR_EPOCHS = 3600 // EPOCH_S
_SPANS_EPOCHS = tuple(minutes * 60 // EPOCH_S for minutes in (15, 30, 60, 120, 240, 480))


@dataclass
class Zoom:
    """Which stretch of the night the screen shows."""

    view: NightView
    span_epochs: int | None = None  # None is the whole night
    end_epoch: int | None = None  # None follows the newest epoch

    def axis(self) -> TimeAxis:
        if self.span_epochs is None:
            return TimeAxis(self.view.start, 0, self._whole_epochs())
        end = self._heard_epochs() if self.end_epoch is None else self.end_epoch
        return TimeAxis(self.view.start, max(0, end - self.span_epochs), self.span_epochs)

    def closer(self) -> None:
        shown = self.axis().epochs
        self.span_epochs = max((s for s in _SPANS_EPOCHS if s < shown), default=self.span_epochs)

    def wider(self) -> None:
        shown, whole = self.axis().epochs, self._whole_epochs()
        self.span_epochs = min((s for s in _SPANS_EPOCHS if shown < s < whole), default=None)
        if self.span_epochs is None:
            self.end_epoch = None

    def move(self, direction: int) -> None:
        axis = self.axis()
        end = max(axis.epochs, axis.first_epoch + axis.epochs + direction * (axis.epochs // 4))
        self.end_epoch = end if end < self._heard_epochs() and self.span_epochs else None

    def _heard_epochs(self) -> int:
        return int(self.view.elapsed_s // EPOCH_S)

    def _whole_epochs(self) -> int:
        """A night of unknown length grows an hour at a time, so that the picture holds still."""
        heard = self._heard_epochs()
        if self.view.duration_s is None and not self.view.closed:
            return _HOUR_EPOCHS * math.ceil((heard + 1) / _HOUR_EPOCHS)
        return max(heard, int((self.view.duration_s or 0) // EPOCH_S), 1)
