"""Play one recording through the pipeline, with or without the screen.

The screen and the store are imported only where they are used: start-up is much of a replay.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.messages import say
from edgesleep.montage.choice import choose_montage
from edgesleep.montage.derivations import Montage
from edgesleep.nights.recordings import open_with_montage
from edgesleep.nights.signal_log import SignalLog
from edgesleep.outputs.epoch_csv import EpochCsv
from edgesleep.outputs.printing import say_warning
from edgesleep.outputs.targets import check_stage_outputs, text_output
from edgesleep.reports.summary import NightSummary
from edgesleep.running.night import RunningNight
from edgesleep.running.settings import ReplaySettings
from edgesleep.signals import Chunk, Labels
from edgesleep.sources.recording import Recording
from edgesleep.staging.listener import Listener
from edgesleep.staging.model import Model
from edgesleep.staging.pipeline import Pipeline
from edgesleep.status import OnStatus, Status, StatusBus, Topic

if TYPE_CHECKING:
    from edgesleep.reports.night import ReportedNight


class Replay:
    """One recording, staged once by the same driver as a live night."""

    def __init__(
        self, recording: Recording, montage: Montage, model: Model, settings: ReplaySettings
    ) -> None:
        self.recording, self._montage, self._settings = recording, montage, settings
        self.on_warning: OnStatus = say_warning  # not called while the screen shows them
        self._pipeline = Pipeline(recording.channels, montage, model)
        self._outputs: list[Listener] = []
        self._statuses = StatusBus()

    @classmethod
    def open(cls, path: Path, settings: ReplaySettings, model: Model | None = None) -> "Replay":
        """Open a recording or a stored night. Pass `model` if it is loaded already."""
        signal = settings.signal
        recording, montage = open_with_montage(
            path, signal.eeg, signal.eog, signal.unit, signal.rate, signal.preset
        )
        return cls(recording, montage, model or settings.model.load(), settings)

    @classmethod
    def simulated(cls, settings: ReplaySettings) -> "Replay":
        from edgesleep.sources.simulator import simulated_night

        night = simulated_night()
        montage = choose_montage(night.channels, None, None, source=night.name)
        return cls(night, montage, settings.model.load(), settings)

    def notes(self) -> list[str]:
        """The montage, and what was repaired or assumed in reading its channels."""
        described = self._montage.describe(self.recording.channels)
        return [described, *self.recording.notes_on(self._montage.electrodes)]

    @contextmanager
    def outputs(self, *, inputs: Iterable[Path | None]) -> Iterator[None]:
        """Write the CSV and the night while playing. Neither may replace one of `inputs`."""
        csv, night = self._settings.csv, self._settings.out
        check_stage_outputs(csv, None, inputs, night)
        with ExitStack() as stack:
            if night:
                self._outputs.append(stack.enter_context(closing(self._writer(night))))
            if csv:
                self._outputs.append(EpochCsv(stack.enter_context(text_output(csv))))
            yield

    def _writer(self, folder: Path) -> Listener:
        from edgesleep.nights.store import open_replayed_night

        writer = open_replayed_night(
            folder,
            self._pipeline,
            source=self.recording.name,
            start=self.recording.start,
            profile=self._settings.model.profile,
            indices=self._montage.with_spares,
            report=self._statuses.report,
        )
        for number, note in enumerate(self.notes()[1:], 1):  # for the stored night's report
            writer.on_status(Status(Topic.NOTE, note, subject=str(number)))
        return writer

    def play(
        self, speed: float | None = None, scorer: Labels | None = None, *listeners: Listener
    ) -> NightSummary:
        """Stage it on the screen at `speed`, or without a speed as fast as possible."""
        log = SignalLog(self.recording.channels, self._montage)
        summary = NightSummary(self.recording.name, self.recording.start, log, scorer)
        if speed is None:
            with self._statuses.subscribed(self.on_warning):
                self._stage(
                    self.recording.read_long(self._montage.with_spares), summary, *listeners
                )
        else:
            self._play_on_screen(speed, scorer, summary)
        return summary

    def report(self, scorer: Labels | None = None) -> "ReportedNight":
        """Stage it, and gather all that a report says."""
        from edgesleep.reports.night import ReportedNight

        with self._statuses.subscribed(self.on_warning):
            steps = self._night().run(self.recording.read_long(self._montage.with_spares))
            return ReportedNight.from_steps(self.recording, self._pipeline, steps, scorer)

    def _night(self, *listeners: Listener) -> RunningNight:
        return RunningNight(self._pipeline, [*self._outputs, *listeners], self._statuses)

    def _stage(self, chunks: Iterable[Chunk], *listeners: Listener) -> None:
        with closing(self._night(*listeners)) as night:
            for chunk in chunks:
                night.push(chunk)

    def _play_on_screen(self, speed: float, scorer: Labels | None, summary: NightSummary) -> None:
        from concurrent.futures import ThreadPoolExecutor

        from edgesleep.nights.view import NightView
        from edgesleep.sources.pacing import Playback
        from edgesleep.ui.app import Outcome, show_live
        from edgesleep.ui.base_app import ScreenFailure

        recording, playback = self.recording, Playback(speed)
        view = NightView(
            recording.name,
            recording.channels,
            self._montage,
            start=recording.start,
            model=self._pipeline.model,
            duration_s=recording.duration_s,
            scorer=scorer,
        )
        with ThreadPoolExecutor(1) as thread:
            chunks = playback.play(recording, self._montage.with_spares)
            staging = thread.submit(self._stage, chunks, summary, view)

            def finish_the_outputs() -> None:
                if self._outputs:
                    playback.speed, playback.paused = math.inf, False
                    staging.result()

            try:
                outcome = show_live(
                    view,
                    until=lambda: staging.done() and staging.exception() is not None,
                    playback=playback,
                    recording=False,
                )
                if outcome is Outcome.TERMINAL_LOST:
                    finish_the_outputs()
                elif self._outputs and not staging.done():
                    say("Stopped early: what was written holds only the epochs played so far.")
            except ScreenFailure:
                finish_the_outputs()
                raise
            finally:
                playback.stop()
        staging.result()
