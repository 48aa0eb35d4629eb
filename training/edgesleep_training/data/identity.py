"""Whose night it is: from a nights.csv nearby, or from the names of Sleep-EDF and BIDS."""

import csv
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.scorings.cells import number, quoted
from edgesleep.scorings.codings import BIDS_LEVELS
from edgesleep.scorings.documents import parse_json
from edgesleep.text_files import read_text

SLEEP_EDF_CREDIT = (
    "Sleep-EDF Database Expanded 1.0.0 (Kemp et al. 2000; PhysioNet; ODC-By 1.0), "
    "scored by its sleep technicians"
)
LISTING = "nights.csv"

_SLEEP_EDF_NAME = re.compile(r"((?:SC4|ST7)\d\d)(\d)(?!\d)", re.IGNORECASE)
_BIDS_NAME = re.compile(r"(sub-[^_]+)(?:_ses-\D*(\d+))?")
_MAX_BYTES = 10_000_000
_EMPTY_CELLS = ("", "na", "n/a", "nan", "null")


@dataclass(frozen=True)
class Identity:
    name: str
    subject: str  # the night's own name, where nothing tells
    number: int | None = None
    fold: int | None = None
    credit: str = ""


def identify(path: Path, name: str) -> Identity:
    identity = listed(path, _by_name(path, name))
    if identity == Identity(name, name) and (listings := _listings(path)):
        say(f"{listings[0]} names no subject for {name}, so it counts as a subject of its own.")
    return identity


def sleep_edf_night(name: str) -> str | None:
    """SC4001, for the name of any file of that night."""
    match = _SLEEP_EDF_NAME.match(name)
    return match[0].upper() if match else None


def listed(path: Path, identity: Identity) -> Identity:
    """As a nights.csv beside `path`, or one folder up, has it."""
    names = (identity.name, path.name, sleep_edf_night(identity.name) or "")
    for listing in _listings(path):
        rows = _read_listing(listing, listing.stat().st_mtime_ns)
        if row := next((rows[key] for key in map(_key, names) if key in rows), None):
            return replace(
                identity,
                subject=row.subject or identity.subject,
                number=identity.number if row.number is None else row.number,
                fold=row.fold,
            )
    return identity


def _listings(path: Path) -> list[Path]:
    spellings = (LISTING, "nights.CSV", "Nights.csv", "NIGHTS.CSV")
    files = (folder / name for folder in path.absolute().parents[:2] for name in spellings)
    return [file for file in files if file.is_file()]


def _by_name(path: Path, name: str) -> Identity:
    if night := sleep_edf_night(name):
        return Identity(name, night[:-1], int(night[-1]), credit=SLEEP_EDF_CREDIT)
    if match := _BIDS_NAME.match(name):
        session = int(match[2]) if match[2] else None
        return Identity(name, _bids_person(path, match[1]), session, credit=_bids_credit(path))
    return Identity(name, name)


def _bids_person(path: Path, subject: str) -> str:
    """Some sets make each night a "subject", and give the person as `pid` in participants.tsv.

    A person's nights all take the first such subject, so that no fold splits them.
    """
    if (file := _at_bids_root(path, "participants.tsv")) is None:
        return subject
    header, *lines = read_text(file, max_bytes=_MAX_BYTES).split("\n")
    headings = [heading.strip().casefold() for heading in header.split("\t")]
    rows = (dict(zip(headings, map(str.strip, x.split("\t")), strict=False)) for x in lines)
    people = {
        row["participant_id"]: row["pid"]
        for row in rows
        if row.get("participant_id") and row.get("pid", "").casefold() not in _EMPTY_CELLS
    }
    return next((name for name, pid in people.items() if pid == people.get(subject)), subject)


def _at_bids_root(path: Path, name: str) -> Path | None:
    files = (folder / name for folder in path.absolute().parents[:BIDS_LEVELS])
    return next(filter(Path.is_file, files), None)


def _bids_credit(path: Path) -> str:
    if (file := _at_bids_root(path, "dataset_description.json")) is None:
        return ""
    described = parse_json(read_text(file, max_bytes=_MAX_BYTES), str(file))
    keys = ("Name", "DatasetDOI", "License") if isinstance(described, dict) else ()
    return "; ".join(str(described[key]) for key in keys if described.get(key))


@lru_cache(maxsize=8)
def _read_listing(path: Path, version: int) -> dict[str, Identity]:
    """By the `_key` of the recording. `version` makes an edited file be read again."""
    lines = unicodedata.normalize("NFKC", read_text(path, max_bytes=_MAX_BYTES)).split("\n")
    at, separator = _find_header(path, lines)
    reader = csv.reader(lines[at:], delimiter=separator, skipinitialspace=True)
    rows: dict[str, Identity] = {}
    try:
        header = [heading.strip().casefold() for heading in next(reader)]
        for cells in reader:
            place = f"{path}, line {at + reader.line_num}"
            row = dict(zip(header, (cell.strip() for cell in cells), strict=False))
            if any(cell.strip() for cell in cells[len(header) :]):
                raise EdgesleepError(f"{place}: there are more cells than headings. Correct it.")
            if name := row.get("recording"):
                night, fold = (_whole_number(row, heading, place) for heading in ("night", "fold"))
                identity = Identity(name, row.get("subject", ""), night, fold)
                if rows.setdefault(_key(name), identity) != identity:
                    raise EdgesleepError(f"{place}: {quoted(name)} is listed twice. Keep one row.")
    except csv.Error as error:
        raise EdgesleepError(f"{path} is not a table ({error}). Save it as CSV again.") from None
    _require_one_spelling(path, [row.subject for row in rows.values()])
    return rows


def _require_one_spelling(path: Path, subjects: list[str]) -> None:
    """A subject under two names would be trained on, and then tested on."""
    spellings: dict[str, str] = {}
    for subject in subjects:
        other = spellings.setdefault(re.sub(r"\s|\W+$", "", subject.casefold()), subject)
        if other != subject:
            raise EdgesleepError(
                f"{path} has the subjects {quoted(other)} and {quoted(subject)}. Spell them alike "
                "if they are one person, and more differently if not."
            )


def _find_header(path: Path, lines: list[str]) -> tuple[int, str]:
    for at, line in enumerate(lines[:100]):
        for separator in ",;\t":
            headings = {heading.strip(' "').casefold() for heading in line.split(separator)}
            if "recording" in headings and headings & {"subject", "fold", "night"}:
                return at, separator
    raise EdgesleepError(
        f'{path} lacks the headings "recording" and "subject" or "fold". Add them, or rename '
        "the file if it does not list these nights."
    )


def _whole_number(row: dict[str, str], heading: str, place: str) -> int | None:
    text = row.get(heading, "")
    if text.casefold() in _EMPTY_CELLS:
        return None
    if (value := number(text)) is None or not value.is_integer() or not 0 <= value < 1e9:
        raise EdgesleepError(f"{place}: the {heading} {quoted(text)} is no whole number. Fix it.")
    return int(value)


def _key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
