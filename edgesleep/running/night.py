"""The one driver of the pipeline, for a live night, a resume, a replay, a report and the API."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

from edgesleep.quality.changes import SignalChange
from edgesleep.signals import Chunk
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Pipeline, Step
from edgesleep.status import Status, StatusBus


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
            for change in step.signal.changes if step.signal else ():
                if change.kind in ("montage", "rescue"):
                    self.statuses.report(_montage_status(change))
            for listener in self._listeners:
                listener.on_step(step)
        if fault := self.pipeline.model.backend.fault:
            self.statuses.report(Status("backend", fault, "warning"))
        return steps


def _montage_status(change: SignalChange) -> Status:
    if not change.value:
        text = f'Staging from "{change.name}" again.' if change.kind == "montage" else ""
    elif change.kind == "montage":
        text = f'Staging from "{change.value}", as "{change.name}" has a bad electrode.'
    else:
        text = f'"{change.name}" is unusable, but "{change.value}" is good. Choose it with --eeg.'
    return Status(change.kind, text)
