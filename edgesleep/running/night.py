"""The one driver of the pipeline, for a live night, a resume, a replay, a report and the API."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

from edgesleep.montage.derivations import Derivation
from edgesleep.quality.ledger import Verdict
from edgesleep.signals import Chunk
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Pipeline, Step
from edgesleep.status import Status, StatusBus, Topic


class RunningNight:
    """Feeds a pipeline, and passes its steps and all statuses to each listener in order."""

    def __init__(
        self,
        pipeline: Pipeline,
        listeners: Sequence[Listener] = (),
        statuses: StatusBus | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.statuses = statuses or StatusBus()
        self._listeners = listeners
        self._staged = pipeline.montage.eeg
        self._rescue: Derivation | None = None
        self._cleanup = ExitStack()  # one listener's failure must not leave another open
        for listener in reversed(listeners):
            self._cleanup.callback(listener.close)
        for listener in listeners:
            self._cleanup.enter_context(self.statuses.subscribed(listener.on_status))

    def push(self, chunk: Chunk) -> list[Step]:
        """Stage more samples. Returns a step for each epoch that they complete."""
        for listener in self._listeners:
            listener.on_samples(chunk)
        return self._announce(self.pipeline.push(chunk))

    def close(self) -> list[Step]:
        """End the night and close the listeners. Returns the steps of the last final epochs."""
        with self._cleanup:
            return self._announce(self.pipeline.finish())

    def run(self, chunks: Iterable[Chunk]) -> Iterator[Step]:
        """Stage a whole night, and close it."""
        try:
            for chunk in chunks:
                yield from self.push(chunk)
        finally:
            last = self.close()
        yield from last

    def _announce(self, steps: list[Step]) -> list[Step]:
        for step in steps:
            if step.signal:
                self._report_montage(step.signal.verdict)
            for listener in self._listeners:
                listener.on_step(step)
        if fault := self.pipeline.model.backend.fault:
            self.statuses.report(Status(Topic.BACKEND, fault, "warning"))
        return steps

    def _report_montage(self, verdict: Verdict) -> None:
        """Say when other electrodes take over from the chosen EEG, or could do so."""
        channels, chosen = self.pipeline.channels, self.pipeline.montage.eeg
        staged = verdict.montage.eeg if verdict.montage else chosen
        if staged != self._staged:
            self._staged, name = staged, chosen.describe(channels)
            text = f'Staging from "{staged.describe(channels)}", as "{name}" has a bad electrode.'
            again = f'Staging from "{name}" again.'
            self.statuses.report(Status(Topic.MONTAGE, again if staged == chosen else text))
        if verdict.rescue != self._rescue:
            self._rescue, text = verdict.rescue, ""
            if verdict.rescue:
                name, good = chosen.describe(channels), verdict.rescue.describe(channels)
                text = f'"{name}" is unusable, but "{good}" is good. Choose it with --eeg.'
            self.statuses.report(Status(Topic.RESCUE, text))
