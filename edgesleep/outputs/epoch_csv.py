"""Staged epochs as CSV, one row for each as soon as it is final."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TextIO, cast

from edgesleep.outputs.background_output import BackgroundOutput
from edgesleep.stages import STAGES
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.listener import Listener
from edgesleep.status import OnStatus, Status, Topic

COLUMNS = (
    *("epoch", "onset_s", "stage", "confidence", "agreement", "live_stage", "quality"),
    *(f"p_{stage}" for stage in STAGES),
)


def csv_row(epoch: Epoch) -> str:
    def number(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.4f}"

    staged = (epoch.stage, number(epoch.confidence), number(epoch.agreement), epoch.live_stage)
    cells = (epoch.index, epoch.onset_s, *staged, epoch.quality, *map(number, epoch.probabilities))
    return ",".join(map(str, cells))


class EpochCsv(Listener):
    """Writes the header, and then each final epoch, to an open file."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        print(",".join(COLUMNS), file=file, flush=True)

    def on_epoch(self, epoch: Epoch) -> None:
        print(csv_row(epoch), file=self._file, flush=True)


@contextmanager
def background_csv(target: str | None, report: OnStatus) -> Iterator[list[Listener]]:
    """A live night's CSV, if it has one. It is a copy, so its failure is only a warning."""

    def warn(reason: str) -> None:
        name = "standard output" if target == "-" else target
        text = f"Cannot write to {name}: {reason}. The night goes on without it."
        report(Status(Topic.CSV, text, "warning"))

    try:
        output = BackgroundOutput.open(target, os.O_TRUNC, warn) if target else None
    except OSError as error:
        warn(error.strerror or str(error))
        output = None
    with output or nullcontext():
        yield [EpochCsv(cast(TextIO, output))] if output else []
