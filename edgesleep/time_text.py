"""Times of a night, written as hours and minutes."""

from datetime import datetime, timedelta


def clock(start: datetime | None, elapsed_s: float, *, seconds: bool = False) -> str:
    """The time of day, or the time since the start where that is unknown."""
    if start is None:
        return hours_and_minutes(elapsed_s) + (f":{int(elapsed_s) % 60:02}" if seconds else "")
    moment = start + timedelta(seconds=elapsed_s)
    local = moment.astimezone() if moment.tzinfo else moment  # follows daylight saving
    return local.strftime("%H:%M:%S" if seconds else "%H:%M")


def hours_and_minutes(duration_s: float) -> str:
    hours, minutes = divmod(int(duration_s) // 60, 60)
    return f"{hours}:{minutes:02}"
