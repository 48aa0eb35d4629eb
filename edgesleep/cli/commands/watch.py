"""`edgesleep watch`: look at a running or finished night, from any terminal."""

import argparse
import threading
from typing import TYPE_CHECKING

from edgesleep.cli.options.screen import add_night_argument, chosen_night
from edgesleep.ui.terminal import has_terminal

if TYPE_CHECKING:
    from edgesleep.nights.store import StoredNight


def configure(parser: argparse.ArgumentParser) -> None:
    add_night_argument(parser)
    parser.add_argument("--no-tui", action="store_true", help="print the night so far as text")


def run(args: argparse.Namespace) -> None:
    night = chosen_night(args)
    if has_terminal() and not args.no_tui:
        _show(night)
    else:
        _print(night)


def _show(night: "StoredNight") -> None:
    from edgesleep.nights.stored_view import StoredFeed
    from edgesleep.ui.app import show_live

    feed, stop = StoredFeed(night), threading.Event()
    feed.catch_up()
    threading.Thread(target=feed.follow, args=[stop], daemon=True).start()
    show_live(feed.view, recording=False)
    stop.set()


def _print(night: "StoredNight") -> None:
    from edgesleep.outputs.printing import print_summary, say_warning
    from edgesleep.reports.summary import NightSummary
    from edgesleep.status import ADVICE_TOPICS, outlasts_the_night

    statuses = {event.status.label: event.status for event in night.events()}.values()
    state = night.state()
    summary = NightSummary(f"{night.name} ({state})", night.info.zoned_start, night.signal_log())
    summary.add_stored(night.epochs(), statuses)
    print_summary(summary)
    for status in statuses:
        if status.topic not in ADVICE_TOPICS and (state == "running" or outlasts_the_night(status)):
            say_warning(status)
