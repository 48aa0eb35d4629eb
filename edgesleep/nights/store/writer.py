"""The listener that keeps a night."""

import math
import time
from collections.abc import Callable, Iterable, Sequence

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import database
from edgesleep.nights.store.files import NightFiles
from edgesleep.nights.store.records import RecordCutter
from edgesleep.nights.store.signal_tables import SignalRows
from edgesleep.nights.store.write_queue import WriteQueue
from edgesleep.quality.advice import SignalAdvice
from edgesleep.signals import Chunk
from edgesleep.stages import EPOCH_S
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status, Topic

TIMEOUT_S = 2.0  # the longest that a live epoch waits for the disk

_SAVE_EVERY_S = 2.0  # of signal
_REPLAY_REST_S = 0.5
_CATCH_UP_TIMEOUT_S = 30.0


class NightWriter(Listener):
    """Stores a night. As the first listener, it has a live epoch on disk before others hear of it.

    It keeps the channels at `indices` of each chunk. `on_status` may be called from any thread.
    """

    def __init__(
        self,
        files: NightFiles,
        indices: Sequence[int],
        report: Callable[[Status], None],
        first_record: int = 0,
    ) -> None:
        self.folder, self.info = files.folder, files.info
        self.resumed_at_s = first_record * files.layout.record_s
        self.saved = False  # whether it has closed with everything on the disk
        self.resumed = first_record > 0
        self.first_epoch = int(self.resumed_at_s // EPOCH_S)
        # On a resume: the stored signal and the gap, for `catch_up` to be given their steps.
        self.earlier_signal: Iterable[Chunk] = ()
        self._advice = SignalAdvice()  # a report cannot work it out without the signal
        self._signal_rows = SignalRows(self.info, indices)
        self._files = files
        self._report = report
        self._live = self.info.start_unix_s is not None
        self._cutter = RecordCutter(files.layout, indices, first_record)
        self._queue = WriteQueue(files, 0.0 if self._live else _REPLAY_REST_S)
        self._statuses: dict[str, Status] = {}
        self._reported = Status(Topic.DISK, "")
        self._slow = self._closed = False
        self._queue.add(changes=[database.finished_statement(False)])

    def on_samples(self, chunk: Chunk) -> None:
        self._cutter.push(chunk)
        if self._cutter.gathered_s >= max(_SAVE_EVERY_S, self._files.layout.record_s):
            self._queue.add(self._cutter.cut())
            if not self._live:  # a file can wait, so that nothing need be dropped
                self._queue.wait_until(lambda: not self._queue.crowded)
            self._report_disk_status()

    def on_step(self, step: Step) -> None:
        queue = self._queue
        if not self._live:
            queue.add(changes=self._statements(step))
            return
        still_behind = self._slow and queue.changes_wait
        queue.add(self._cutter.cut(), self._statements(step))
        self._slow = still_behind or not queue.wait_until(lambda: queue.empty, TIMEOUT_S)
        self._report_disk_status()

    def on_status(self, status: Status) -> None:
        if status != self._statuses.get(status.label):
            self._statuses[status.label] = status
            event = database.Event(self._cutter.elapsed_s, time.time(), status)
            self._queue.add(changes=[database.event_statement(event)])

    def catch_up(self, steps: Iterable[Step]) -> None:
        """Keep steps from before the resume, of which nobody else is told."""
        self._queue.add(changes=[row for step in steps for row in self._statements(step)])
        self._queue.wait_until(lambda: self._queue.empty, _CATCH_UP_TIMEOUT_S)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        for status in self._advice.statuses():
            self.on_status(status)
        queue = self._queue
        queue.add(self._cutter.cut(pad=self._may_pad()))
        if queue.flush():  # only writing the last samples shows whether they were clipped
            self._slow = False
            self._report_disk_status()
        queue.add(changes=[database.finished_statement(True)])
        queue.close()
        self.saved = queue.empty
        if not self.saved:
            kept_s = self._files.signal.duration_s
            raise EdgesleepError(
                f"The end of the night could not be saved in {self.folder}: {queue.fault}. "
                f"Its signal stops after {kept_s / 60:.0f} of {self._cutter.elapsed_s / 60:.0f} "
                "min. Free some space, or check the disk."
            )

    def _statements(self, step: Step) -> list[database.Statement]:
        if step.signal is None:
            return database.step_statements(step)
        self._advice.add(step.signal)
        return [*self._signal_rows(step.signal), *database.step_statements(step)]

    def _may_pad(self) -> bool:
        """Filling up the last record must not complete an epoch that the night never had."""
        record_s, elapsed_s = self._files.layout.record_s, self._cutter.elapsed_s
        padded_s = math.ceil(elapsed_s / record_s) * record_s
        return padded_s // EPOCH_S == (elapsed_s + 1e-6) // EPOCH_S

    def _report_disk_status(self) -> None:
        if (status := self._disk_status()) != self._reported:
            self._reported = status
            self.on_status(status)
            self._report(status)

    def _disk_status(self) -> Status:
        queue = self._queue
        if queue.fault:
            fate = "the signal is being lost" if queue.dropped_s else "the night waits in memory"
            text = f"Cannot save the night: {queue.fault}. Staging goes on, and {fate}."
            return Status(Topic.DISK, f"{text} Free some space for {self.folder}.", "fault")
        if self._slow:
            return Status(Topic.DISK, "The disk is slow, and saving lags behind.", "warning")
        if queue.dropped_s:
            text = f"Saving again. {queue.dropped_s / 60:.1f} min of signal could not be kept."
            return Status(Topic.DISK, text, "warning")
        if self._files.signal.clipped:
            text = "Some samples lay beyond the signal file's range, and were stored clipped."
            return Status(Topic.DISK, text, "warning")
        return Status(Topic.DISK, "")
