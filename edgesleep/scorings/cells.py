"""Numbers and clock times, as they are spelled in a table's cells."""

import re
from dataclasses import dataclass

from edgesleep.scorings.stage_names import folded, label_named

DAY_S = 86_400

_MAX_CHARACTERS = 80
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?")
_CLOCK = re.compile(
    r"(?:(?P<date>[^:]{6,}?)[\sT,_-]+)?"
    r"(?P<hour>[0-9]{1,3})[:.](?P<minute>[0-5][0-9])[:.](?P<second>[0-5][0-9](?:[.,][0-9]+)?)\s*"
    r"(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>Z|UTC|(?P<sign>[+-])(?P<zone_hours>[01][0-9]):?(?P<zone_minutes>[0-5][0-9])?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Clock:
    seconds: float  # since midnight
    date: str = ""  # as spelled: one cell cannot tell the day from the month
    utc_offset_s: int | None = None


def number(text: str) -> float | None:
    """A number with a decimal point or comma, or None."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if len(text) <= _MAX_CHARACTERS and _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    return None


def key_of(cell: str) -> str:
    """One spelling for 2, 2.0 and +2, and for a word in any case."""
    return folded(cell) if (value := number(cell)) is None else f"{value + 0:g}"


def seconds(text: str) -> float | None:
    """A number, which may be followed by "s"."""
    return number(text.removesuffix("ec").removesuffix("s").rstrip())


def clock(text: str) -> Clock | None:
    """hh:mm:ss or hh.mm.ss, with or without a date before and a fraction, AM/PM or zone after."""
    if len(text) > _MAX_CHARACTERS or not (match := _CLOCK.fullmatch(text)):
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    since_midnight = 3600 * hour + 60 * int(match["minute"]) + (number(match["second"]) or 0)
    offset_s = 3600 * int(match["zone_hours"] or 0) + 60 * int(match["zone_minutes"] or 0)
    offset_s *= -1 if match["sign"] == "-" else 1
    return Clock(since_midnight, match["date"] or "", offset_s if match["zone"] else None)


def is_time(text: str) -> bool:
    return seconds(text) is not None or clock(text) is not None


def is_code(text: str) -> bool:
    """Could this number stand for a stage?"""
    value = number(text)
    return value is not None and value.is_integer() and abs(value) < 10


def is_stage(text: str) -> bool:
    """A stage's name or code, or a mark for no stage."""
    return bool(text) and (label_named(text) is not None or is_code(text))


def quoted(text: str) -> str:
    """The text in quotes, cut short for a message."""
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'
