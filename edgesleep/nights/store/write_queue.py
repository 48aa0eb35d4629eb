"""What has yet to reach the disk, and the thread that takes it there."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgesleep.nights.store.database import Statement
from edgesleep.nights.store.files import NightFiles
from edgesleep.nights.store.records import Records
from edgesleep.nights.store.signal_file import BLOCK_BYTES

MAX_SIGNAL_BYTES = 32 * 2**20  # over an hour of 8 channels at 250 Hz
MAX_CHANGES = 20_000  # two days of epochs
RETRY_S = 5.0

_CLOSING_TIMEOUT_S = 30  # for the flush, and again for the last attempt


class WriteQueue:
    """Writes on its own thread. While the disk fails, it keeps what fits in memory, and retries.

    The thread rests for `rest_s` between writes, so that a fast replay needs few of them.
    """

    def __init__(self, files: NightFiles, rest_s: float) -> None:
        self.fault = ""  # why the last attempt failed
        self.dropped_s = 0.0  # of signal
        self._files = files
        self._rest_s = rest_s
        self._changed = threading.Condition()
        self._records: list[Records] = []
        self._changes: list[Statement] = []
        self._signal_bytes = 0
        self._flushing = self._closing = False
        self._thread = threading.Thread(target=self._run, name="night store", daemon=True)
        self._thread.start()

    @property
    def empty(self) -> bool:
        return not (self._records or self._changes)

    @property
    def changes_wait(self) -> bool:
        return bool(self._changes)

    @property
    def crowded(self) -> bool:
        return self._signal_bytes > MAX_SIGNAL_BYTES / 8 or len(self._changes) > MAX_CHANGES / 8

    def add(self, records: Records | None = None, changes: Sequence[Statement] = ()) -> None:
        with self._changed:
            if records and self._signal_bytes >= MAX_SIGNAL_BYTES:
                self.dropped_s += len(records.samples_uv) * self._files.layout.record_s
            elif records and len(records.samples_uv):
                self._records.append(records)
                self._signal_bytes += records.samples_uv.nbytes
            if len(self._changes) < MAX_CHANGES:
                self._changes += changes
            self._changed.notify_all()

    def wait_until(self, done: Callable[[], bool], timeout_s: float | None = None) -> bool:
        """A failing disk is not waited for."""
        with self._changed:
            return self._changed.wait_for(lambda: bool(self.fault) or done(), timeout_s)

    def flush(self) -> bool:
        """Write without rest from now on. Has all reached the disk?"""
        with self._changed:
            self._flushing = True
            self._changed.notify_all()
            self.wait_until(lambda: self.empty, _CLOSING_TIMEOUT_S)
            return self.empty

    def close(self) -> None:
        """Make a last attempt. Unless that leaves the queue empty, `fault` says why."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_CLOSING_TIMEOUT_S)
        if self._thread.is_alive():
            self.fault = "the disk does not answer"

    def _run(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or not self.empty)
                closing, records, changes = self._closing, self._records[:], self._changes[:]
            # The signal goes first, but its failure must not cost the far smaller epochs.
            faults = (_fault_of(self._append, records), _fault_of(self._commit, changes))
            with self._changed:
                self.fault = faults[0] or faults[1]
                self._changed.notify_all()
                self._changed.wait_for(self._must_hurry, RETRY_S if self.fault else self._rest_s)
        self._files.close()

    def _must_hurry(self) -> bool:
        return self._closing or ((self.crowded or self._flushing) and not self.fault)

    def _append(self, records: list[Records]) -> None:
        while records:
            count = size = 0
            while count < len(records) and size < BLOCK_BYTES:
                if count and records[count].first != records[count - 1].end:
                    break
                size += records[count].samples_uv.nbytes
                count += 1
            joined_uv = np.concatenate([piece.samples_uv for piece in records[:count]])
            self._files.append(Records(records[0].first, joined_uv))
            with self._changed:
                del records[:count], self._records[:count]
                self._signal_bytes -= size

    def _commit(self, changes: list[Statement]) -> None:
        if changes:
            self._files.commit(changes)
            with self._changed:
                del self._changes[: len(changes)]


def _fault_of(save: Callable[[list[Any]], None], waiting: list[Any]) -> str:
    try:
        save(waiting)
    except Exception as error:  # whatever it is, the sleeper must be shown it
        return getattr(error, "strerror", None) or str(error) or repr(error)
    return ""
