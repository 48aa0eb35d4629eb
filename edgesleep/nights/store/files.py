"""The writer's hold on a night's folder and its two files."""

import contextlib
import sqlite3
from collections.abc import Iterable

from edgesleep.atomic import sync_folder
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import DATABASE, SIGNAL, is_night
from edgesleep.nights.store import database
from edgesleep.nights.store.folders import FolderLock
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.records import RecordLayout, Records
from edgesleep.nights.store.signal_file import SignalAppender


class NightFiles:
    """A night's two files, open for writing. A call that fails can be tried again."""

    def __init__(
        self, lock: FolderLock, info: NightInfo, layout: RecordLayout, *, new: bool
    ) -> None:
        self.folder = lock.folder
        self.info = info
        self.layout = layout
        self.signal = SignalAppender(self.folder / SIGNAL, info, layout)
        self._lock = lock
        self._created = not new
        self._connection: sqlite3.Connection | None = None

    def create(self) -> None:
        if self._created:
            return
        self._lock.acquire()
        if is_night(self.folder):
            raise EdgesleepError("another night has been stored there meanwhile")
        with contextlib.suppress(PermissionError):  # FAT, as on a memory stick, has no owners
            self.folder.chmod(0o700)
        sync_folder(self.folder.parent)
        database.create(self.folder, self.info)
        self._created = True

    def append(self, records: Records) -> None:
        self.create()
        self.signal.append(records)

    def commit(self, changes: Iterable[database.Statement]) -> None:
        self.create()
        try:
            if self._connection is None:
                self._connection = database.connect(self.folder / DATABASE)
                # With a write-ahead log, a commit is one sync and no reader can hold it up.
                self._connection.execute("PRAGMA journal_mode = WAL")
                self._connection.execute("PRAGMA synchronous = FULL")
            with self._connection:
                for statement, values in changes:
                    self._connection.execute(statement, values)
        except sqlite3.Error:
            self._disconnect()
            raise

    def close(self) -> None:
        if self._connection:
            # Without its log, a finished night also opens on read-only media.
            with contextlib.suppress(sqlite3.Error):
                self._connection.execute("PRAGMA journal_mode = DELETE")
        self._disconnect()
        self._lock.release()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
