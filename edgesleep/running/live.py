"""Wire up a live night: source, pipeline, store, actions, CSV, and the screen or the console."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.nights.disk_space import discard_if_empty, space_warning
from edgesleep.nights.signal_log import SignalLog
from edgesleep.nights.store import NightWriter, StoredNight, check_folder, open_live_night
from edgesleep.nights.stored_view import add_stored_epochs
from edgesleep.nights.view import NightView
from edgesleep.outputs.console import Console, ElectrodeLog, StageLog
from edgesleep.outputs.epoch_csv import background_csv
from edgesleep.outputs.targets import check_stage_outputs
from edgesleep.reports.summary import NightSummary
from edgesleep.running.acquisition import Acquisition, Stopped
from edgesleep.running.actions import check_actions, started_actions
from edgesleep.running.clock_watch import ClockWatch, boot_unix_s, correct_stopped_nights
from edgesleep.running.night import RunningNight
from edgesleep.running.settings import MonitorSettings
from edgesleep.running.source import choose_channels, open_source
from edgesleep.sources.live.source import SourceInfo
from edgesleep.stages import EPOCH_S
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Pipeline
from edgesleep.staging.profiles import model_title
from edgesleep.status import Status, StatusBus, Topic
from edgesleep.ui.terminal import has_terminal

_LONGEST_BREAK_S = 6 * 3600  # within one night
_SHORTEST_TIMEOUT_S = 20.0


def check_settings(settings: MonitorSettings) -> None:
    """Refuse now what a Monitor with these settings would refuse."""
    open_source(settings)
    _check_outputs(settings)
    settings.model.load()
    check_actions(settings)


def _check_outputs(settings: MonitorSettings) -> None:
    check_folder(settings.out)
    played = dict(settings.source.board_option).get("file")
    inputs = [settings.model.model, settings.settings_file, Path(played) if played else None]
    check_stage_outputs(settings.csv, settings.actions.jsonl, inputs, settings.out)


class Monitor:
    """One live night. Its settings are checked when it is made; any thread may call `stop`."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        source = open_source(settings)
        correct_stopped_nights(settings.out)
        _check_outputs(settings)
        self._model = settings.model.load()
        self._duration_s = settings.duration or math.inf
        # An alarm has to ring even if no signal ever comes.
        self._timeout_s = (
            math.inf if settings.actions.wake else max(self._duration_s, _SHORTEST_TIMEOUT_S)
        )
        self._console = Console()
        self._statuses = StatusBus(self._console.on_status)
        self._acquisition = Acquisition(source, self._statuses.report, self._timeout_s)
        self._folder = settings.out
        self._stopped = self._restarting = False

    def stop(self) -> None:
        self._stopped = True
        self._acquisition.stop()

    def run(self) -> None:
        with closing(self._console):
            self._run_once()
            while self._restarting and not self._stopped:
                self._restarting, source = False, open_source(self._settings)
                self._acquisition = Acquisition(source, self._statuses.report, self._timeout_s)
                if not self._stopped:
                    self._run_once()

    def _restart(self, night: Path, break_s: float) -> None:
        """Open the night again with its true break, or begin another if that was too long."""
        if break_s <= _LONGEST_BREAK_S or not self._settings.out:
            self._console.log("clock: It was set, so the monitor starts again at the true time.")
            self._folder = night if break_s <= _LONGEST_BREAK_S else None
            self._restarting = True
            self._acquisition.stop()

    def _run_once(self) -> None:
        settings, acquisition = self._settings, self._acquisition
        with (
            started_actions(settings, self._statuses.report) as actions,
            closing(acquisition),
        ):
            try:
                # A stream is often started later; a board that is not there is often a typo.
                wait = settings.source.lsl is not None or bool(settings.actions.wake)
                found = acquisition.find(wait=wait, rate_hz=settings.signal.rate)
                # Made before the signal starts, so that a wrong option is refused at once.
                pipeline = self._pipeline_for(found) if found.rate_hz else None
                first_sample_uptime_s = acquisition.start() - boot_unix_s()
                source = acquisition.measure_rate()
                if pipeline is None or source.rate_hz != found.rate_hz:
                    pipeline = self._pipeline_for(source)
            except Stopped:
                return self._console.say("Stopped before any signal came. No night was kept.")
            correct_stopped_nights(settings.out)  # the clock may have been set while we waited
            writer = open_live_night(
                self._folder,
                pipeline,
                source=source.name,
                driver=source.driver,
                profile=settings.model.profile,
                report=self._statuses.report,
                first_sample_unix_s=first_sample_uptime_s + boot_unix_s(),
            )
            catch_up(writer, pipeline)
            self._record(source, pipeline, writer, actions, first_sample_uptime_s)

    def _pipeline_for(self, source: SourceInfo) -> Pipeline:
        channels, montage, notes = choose_channels(self._settings, source)
        _warm_up(Pipeline(channels, montage, self._model))
        labels = ", ".join(channel.label for channel in channels)
        for message in (
            f'Source "{source.name}": {labels} at {source.rate_hz:g} Hz ({source.driver})',
            *notes,
            montage.describe(channels),
            f"Model: {model_title(self._model.path)} on {self._model.backend.name}",
        ):
            self._console.say(message)
        return Pipeline(channels, montage, self._model)

    def _record(
        self,
        source: SourceInfo,
        pipeline: Pipeline,
        writer: NightWriter,
        actions: Sequence[Listener],
        first_sample_uptime_s: float,
    ) -> None:
        settings, console = self._settings, self._console
        console.say(f"{'Resuming' if writer.resumed else 'Keeping'} the night in {writer.folder}")
        if warning := space_warning(writer.folder, writer.info):
            self._statuses.report(Status(Topic.SPACE, warning, "warning"))
        log = SignalLog(pipeline.channels, pipeline.montage)
        summary = NightSummary(writer.folder.name, writer.info.zoned_start, log)
        view: NightView | None = None

        def show_start(start: datetime) -> None:
            summary.start = start
            if view:
                view.start = start

        clock = ClockWatch(
            writer,
            first_sample_uptime_s,
            default_name=not settings.out,
            report=self._statuses.report,
            on_start=show_start,
            on_longer_break=lambda break_s: self._restart(writer.folder, break_s),
        )
        with ExitStack() as stack:
            # If the disk has failed, the summary may be all that there is of the night's end.
            stack.callback(self._sum_up, summary, writer)
            stack.callback(clock.finish)
            stack.callback(writer.close)  # also if the night never gets to run
            csv = stack.enter_context(background_csv(settings.csv, self._statuses.report))
            tables = [summary, *csv]
            for epoch in _earlier_epochs(writer, pipeline):
                for table in tables:
                    table.on_epoch(epoch)
            if writer.resumed:
                summary.log = StoredNight(writer.folder).signal_log()
            listeners = [
                writer,
                clock,
                *actions,
                *tables,
                ElectrodeLog(console.log, pipeline.channels, pipeline.montage.electrodes),
                StageLog(console.log),
            ]
            piped = "-" in (settings.csv, settings.actions.jsonl)
            if has_terminal() and not settings.no_tui and not piped:
                view = _view_of(source, pipeline, writer)
                night = RunningNight(pipeline, [*listeners, view], self._statuses)
                self._acquire_on_screen(night, writer, view)
            else:
                self._acquire(RunningNight(pipeline, listeners, self._statuses), writer)

    def _sum_up(self, summary: NightSummary, writer: NightWriter) -> None:
        say, folder = self._console.say, writer.folder
        asked_for = self._settings.out or self._settings.duration  # then even seconds are kept
        if writer.saved and not asked_for and discard_if_empty(folder):
            return say(f"It ended before the first {EPOCH_S} s epoch, so no night was kept.")
        summary.title = folder.name  # a night whose date was corrected has a new name
        for message in (summary.text(), *summary.advice()):
            say(message)
        if writer.saved:  # otherwise the writer's error says how much of it is there
            from edgesleep.reports.morning import write_pages

            say(f"The night is in {folder}")
            for message in filter(None, (*write_pages(folder), space_warning(folder, writer.info))):
                say(message)

    def _acquire(self, night: RunningNight, writer: NightWriter) -> None:
        with closing(night):
            self._acquisition.run(night, writer.resumed_at_s, self._duration_s)

    def _acquire_on_screen(self, night: RunningNight, writer: NightWriter, view: NightView) -> None:
        with ThreadPoolExecutor(1, "acquisition") as thread:
            with self._console.muted():
                acquiring = thread.submit(self._acquire, night, writer)
                try:
                    from edgesleep.ui.app import Outcome, show_live

                    if show_live(view, until=acquiring.done) is Outcome.QUIT:
                        self.stop()
                except Exception as error:  # the night matters more than its picture
                    cause = error if isinstance(error, EdgesleepError) else f"It failed: {error!r}."
                    text = f"{cause} The night goes on without it."
                    self._statuses.report(Status(Topic.SCREEN, text, "warning"))
            acquiring.result()


def catch_up(writer: NightWriter, pipeline: Pipeline) -> None:
    """Stage a resumed night's stored signal and its gap, with a fresh pipeline.

    The model thus goes on as if it had never stopped, and a replay gives the same stages.
    """
    if writer.resumed:
        night = RunningNight(pipeline)
        try:
            writer.catch_up(step for chunk in writer.earlier_signal for step in night.push(chunk))
        except BaseException:
            writer.close()
            raise


def _warm_up(spare: Pipeline) -> None:
    """The first epoch loads and computes much that later ones reuse."""
    shape = (len(spare.channels), math.ceil(EPOCH_S * spare.channels[0].rate_hz))
    spare.push(np.random.default_rng(0).normal(scale=20, size=shape).astype(np.float32))


def _earlier_epochs(writer: NightWriter, pipeline: Pipeline) -> list[Epoch]:
    """The epochs that were final before this run, those of the gap included."""
    count = writer.first_epoch - pipeline.model.card.lookahead_epochs
    return StoredNight(writer.folder).epochs()[:count] if count > 0 else []


def _view_of(source: SourceInfo, pipeline: Pipeline, writer: NightWriter) -> NightView:
    start = writer.info.zoned_start
    view = NightView(
        source.name, pipeline.channels, pipeline.montage, start=start, model=pipeline.model
    )
    view.folder = writer.folder
    if writer.resumed:
        add_stored_epochs(view, StoredNight(writer.folder))
        view.seek(writer.resumed_at_s)
    return view
