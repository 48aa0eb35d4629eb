"""Print a night's summary, and the warnings about it."""

from edgesleep.messages import printable, say
from edgesleep.reports.summary import NightSummary
from edgesleep.reports.text_hypnogram import AS_ASCII
from edgesleep.status import Status


def say_warning(status: Status) -> None:
    if status.text and status.level != "info":
        say(f"{status.label}: {status.text}")


def print_summary(summary: NightSummary, *, as_message: bool = False) -> None:
    """`as_message` leaves standard output to other data."""
    if as_message:
        say(summary.text())
    else:
        print_text(summary.text())
    for advice in summary.advice():
        say(advice)


def print_text(text: str) -> None:
    """Print to standard output, in ASCII if its encoding has no block characters."""
    try:
        print(printable(text), flush=True)
    except UnicodeEncodeError:
        print(printable(text).translate(AS_ASCII).encode("ascii", "replace").decode(), flush=True)
