"""What the screen shows of a night. One thread fills it, and the screen's thread reads it."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.dsp.ring import RingBuffer
from edgesleep.montage.derivations import Montage
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Ledger
from edgesleep.signals import Channel, Chunk, Floats, Labels
from edgesleep.stages import EPOCH_S, UNKNOWN, label_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.model import Model
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status

TRACE_S = 8
SPECTRUM_TOP_HZ = 20

_MAX_SPARE_ELECTRODES = 16
_SPECTRUM_BINS = int(np.count_nonzero(FREQUENCIES_HZ <= SPECTRUM_TOP_HZ))


@dataclass(frozen=True)
class History:
    """The night so far, from epoch 0."""

    labels: Labels  # (epochs,); -1 where there is no stage
    doubtful: NDArray[np.bool_]  # (epochs,)
    power_db: Floats  # (epochs or more, bins up to SPECTRUM_TOP_HZ); NaN without usable EEG
    newest: Epoch | None
    scorer: Labels | None


class NightView(Listener):
    """The state of the screen. It only copies what it is told, so acquisition never waits.

    `start` is the local time of epoch 0, if known. `duration_s` is the night's length, if it is
    known in advance, and `scorer` a person's labels for its epochs.
    """

    def __init__(
        self,
        title: str,
        channels: Sequence[Channel],
        montage: Montage,
        *,
        start: datetime | None,
        model: Model | None = None,
        duration_s: float | None = None,
        scorer: Labels | None = None,
    ) -> None:
        self.title = title
        self.channels = tuple(channels)
        self.montage = montage
        self.start = start
        self.duration_s = duration_s
        self.scorer = scorer
        self.closed = False
        self.folder: Path | None = None  # of a live night, where marks of the lights are stored
        self.model = model
        self.lookahead_epochs = model.card.lookahead_epochs if model else 1
        self.has_live_stage = True  # until a step comes without one
        self.unfamiliar = False
        self.judged: Mapping[int, Quality] = {}  # each electrode's quality in the last epoch
        # The screen compares these with what it last drew.
        self.epoch_revision = self.sample_revision = 0

        self._lock = threading.Lock()
        self._statuses: dict[str, Status] = {}
        spare = [index for index in range(len(channels)) if index not in montage.electrodes]
        self._traces = {
            index: RingBuffer(math.ceil(TRACE_S * channels[index].rate_hz))
            for index in (*sorted(montage.electrodes), *spare[:_MAX_SPARE_ELECTRODES])
        }
        self._ledger = Ledger()
        self._labels: Labels = np.empty(0, np.int64)  # as they were given
        self._doubtful: NDArray[np.bool_] = np.empty(0, np.bool_)
        self._power_db: Floats = np.empty((0, _SPECTRUM_BINS), np.float32)
        self._newest: Epoch | None = None
        self._epochs_ended = 0
        self._unheard_s = 0.0

    def on_samples(self, chunk: Chunk) -> None:
        with self._lock:
            for index, ring in self._traces.items():
                if not isinstance(chunk, Mapping) or index in chunk:
                    ring.write(chunk[index])
            self.sample_revision += 1

    def on_step(self, step: Step) -> None:
        if step.signal:
            self.has_live_stage = step.live is not None
            self.judged = step.signal.electrodes
            with self._lock:
                self._ledger.record(step.signal.verdict)
                self.epoch_revision += 1
            if step.signal.eeg.usable:
                self.add_spectrum(step.signal.index, step.signal.spectrogram.mean)
        for epoch in filter(None, (step.final, step.live)):
            self.add_epoch(epoch)

    def use_ledger(self, ledger: Ledger) -> None:
        """Go on from the ledger of a stored night."""
        with self._lock:
            self._ledger = ledger
            self.epoch_revision += 1

    def on_status(self, status: Status) -> None:
        with self._lock:
            self._statuses[status.label] = status

    def close(self) -> None:
        self.closed = True

    def add_epoch(self, epoch: Epoch) -> None:
        """Show an epoch, in place of its earlier stage. Also for those from the store."""
        with self._lock:
            self._make_room(epoch.index)
            self._labels[epoch.index] = label_of(epoch.stage)
            self._doubtful[epoch.index] = epoch.confidence < DOUBTFUL_BELOW
            if self._newest is None or epoch.index >= self._newest.index:
                self._newest = epoch
                self.unfamiliar = self.unfamiliar if epoch.stage == UNKNOWN else epoch.unfamiliar

    def add_spectrum(self, index: int, power: Floats) -> None:
        """Show an epoch's mean spectrum, in µV²/Hz at the multitaper's frequencies."""
        with self._lock:
            self._make_room(index)
            self._power_db[index] = 10 * np.log10(np.maximum(power[:_SPECTRUM_BINS], 1e-12))

    def seek(self, elapsed_s: float) -> None:
        """Say when the next sample was taken, where it does not follow from those before."""
        self._unheard_s = elapsed_s - self._heard_s()

    def history(self) -> History:
        with self._lock:
            staged = self._newest.index + 1 if self._newest else 0
            labels = self._ledger.without_rejected(self._labels[:staged])
            return History(
                labels,
                self._doubtful[:staged] & (labels >= 0),
                self._power_db[: self._epochs_ended],
                self._newest,
                self.scorer,
            )

    def statuses(self) -> list[Status]:
        with self._lock:
            return [status for status in self._statuses.values() if status.text]

    def traces(self) -> dict[int, Floats]:
        """The newest TRACE_S seconds, or as many as have come. The montage's channels are first."""
        with self._lock:
            return {
                index: ring.latest(min(ring.written, ring.capacity))
                for index, ring in self._traces.items()
                if ring.written or index in self.montage.electrodes
            }

    @property
    def elapsed_s(self) -> float:
        """Signal time since epoch 0."""
        return max(self._unheard_s + self._heard_s(), self._epochs_ended * EPOCH_S)

    def _heard_s(self) -> float:
        index = self.montage.electrodes[0]
        return self._traces[index].written / self.channels[index].rate_hz

    def _make_room(self, index: int) -> None:
        self.epoch_revision += 1
        self._epochs_ended = max(self._epochs_ended, index + 1)
        if index >= len(self._labels):
            extra = (0, index + 1024 - len(self._labels))
            self._labels = np.pad(self._labels, extra, constant_values=-1)
            self._doubtful = np.pad(self._doubtful, extra)
            self._power_db = np.pad(self._power_db, (extra, (0, 0)), constant_values=np.nan)
