"""The pages that wait for the sleeper: a report in each night's folder, and trends beside them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import nights_folder
from edgesleep.nights.store import StoredNight
from edgesleep.nights.store.folders import REPORT, nights_by_recency
from edgesleep.reports.night import ReportedNight
from edgesleep.reports.page import as_page
from edgesleep.reports.trends import Report

TRENDS = "trends.html"
TREND_NIGHTS = 90  # the most that the page holds, so that ending a night stays quick

_OUR_PAGE = b'<meta name="generator" content="edgesleep">'


def write_pages(folder: Path) -> Iterator[str]:
    """Write a night's report and update the trends. Yields where they are, or what went wrong.

    Never raises: the night is safe by now, and a page can be made again.
    """
    for name, write in (("report", _write_report), ("trends", _write_trends)):
        try:
            if page := write(folder):
                yield f"Open the {name} in a browser: {page}"
        except Exception as error:
            cause = str(getattr(error, "strerror", None) or error).removesuffix(".")
            yield (
                f"The {name} could not be written: {cause or repr(error)}. The night is not "
                "affected. To try again, use `edgesleep report --html FILE`."
            )


def update_pages(folder: Path) -> Iterator[str]:
    """As `write_pages`, after a change to a night that has them already."""
    if (folder / REPORT).exists():
        yield from write_pages(folder)


def _write_report(folder: Path) -> Path | None:
    night = StoredNight(folder)
    return _save_report(ReportedNight.from_store(night), folder) if night.epoch_count() else None


def _save_report(night: ReportedNight, folder: Path) -> Path:
    report = Report()
    report.add(night)
    return _save(folder / REPORT, as_page(report))


def _write_trends(folder: Path) -> Path | None:
    parent = folder.absolute().parent
    folders = nights_by_recency(parent)[:TREND_NIGHTS]
    # Outside our own folder, a single night is no reason to put a file beside it.
    if len(folders) < 2 and parent.resolve() != nights_folder().resolve():
        return None
    report, files = Report(detailed_nights=0), {}
    for other in reversed(folders):
        if night := report.add_stored(other):
            if night.state == "interrupted" and not (other / REPORT).exists():
                with contextlib.suppress(OSError):  # its monitor never got to write one
                    _save_report(night, other)
            if (other / REPORT).exists():
                files[night.overview] = f"{other.name}/{REPORT}"
    return _save(parent / TRENDS, as_page(report, files)) if report.nights else None


def _save(path: Path, page: str) -> Path:
    if path.exists() and not _is_ours(path):
        raise EdgesleepError(f"{path} is another file, which would be lost")
    write_atomically(path, page.encode(), mode=0o600)
    return path


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _OUR_PAGE in file.read(1024)
