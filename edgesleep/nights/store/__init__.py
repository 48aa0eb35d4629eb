"""A night on disk: one folder, with the raw signal as BDF and all else in SQLite."""

from edgesleep.nights.store.database import Event
from edgesleep.nights.store.folders import (
    is_night,
    list_nights,
    nights_folder,
    stop_command,
)
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.reader import StoredNight, newest_night
from edgesleep.nights.store.starting import check_folder, open_live_night, open_replayed_night
from edgesleep.nights.store.writer import NightWriter

__all__ = [
    "Event",
    "NightInfo",
    "NightWriter",
    "StoredNight",
    "check_folder",
    "is_night",
    "list_nights",
    "newest_night",
    "nights_folder",
    "open_live_night",
    "open_replayed_night",
    "stop_command",
]
