"""The report as one HTML page, which needs no other file, no network and no script."""

from collections.abc import Mapping
from functools import cache
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgesleep import __version__
from edgesleep.messages import printable
from edgesleep.reports import charts, spectrogram, trends, wording
from edgesleep.reports.night import Overview
from edgesleep.reports.text_hypnogram import ROWS
from edgesleep.stages import STAGES
from edgesleep.staging.epoch import DOUBTFUL_BELOW
from edgesleep.time_text import clock


def as_page(report: trends.Report, files: Mapping[Overview, str] | None = None) -> str:
    """`files` holds the relative paths of nights' own pages, for the trends to link to."""
    details = report.details
    links = {night: quote(path, errors="surrogateescape") for night, path in (files or {}).items()}
    links |= {night.overview: f"#night-{number}" for number, night in enumerate(details, 1)}
    page = _environment().get_template("page.html")
    return printable(page.render(report=report, details=details, links=links, version=__version__))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        charts=charts,
        clock=clock,
        spectrogram=spectrogram,
        trends=trends,
        wording=wording,
        DOUBTFUL_BELOW=DOUBTFUL_BELOW,
        ROWS=ROWS,
        STAGES=STAGES,
    )
    return environment
