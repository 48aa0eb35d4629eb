"""A live night as lines on standard error, for when there is no screen: only what has changed."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from edgesleep.dsp.ring import RingBuffer
from edgesleep.messages import printable
from edgesleep.outputs.background_output import BackgroundOutput
from edgesleep.quality.checks import Quality
from edgesleep.quality.electrodes import CHECKED_S, ElectrodeState, check_electrode
from edgesleep.signals import Channel, Chunk
from edgesleep.stages import UNKNOWN
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status

_STANDARD_ERROR = 2
_FIRST_CHECK_S, _CHECK_EVERY_S = 5, 15


class Console:
    """Writes messages and statuses to standard error, from any thread, without blocking."""

    def __init__(self) -> None:
        self._output = BackgroundOutput(_STANDARD_ERROR)
        self._muted = False
        self._warnings: dict[str, Status] = {}

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Be silent while the screen is shown. Warnings that still hold are logged afterwards."""
        self._muted = True
        try:
            yield
        finally:
            self._muted = False
            for status in list(self._warnings.values()):
                self.on_status(status)

    def say(self, message: str) -> None:
        if not self._muted:
            self._output.write(f"{printable(message)}\n")

    def log(self, message: str) -> None:
        self.say(f"{time.strftime('%H:%M:%S')} {message}")

    def on_status(self, status: Status) -> None:
        resolved = self._warnings.pop(status.label, None)
        if status.text or resolved:
            self.log(f"{status.label}: {status.text or 'all right again'}")
        if status.text and status.level != "info":
            self._warnings[status.label] = status

    def close(self) -> None:
        self._output.close()


class StageLog(Listener):
    """Logs the live stage whenever it changes."""

    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log
        self._last = ""

    def on_step(self, step: Step) -> None:
        epoch = step.newest
        if epoch is None:
            return
        state = f"{UNKNOWN} ({epoch.quality})" if epoch.stage == UNKNOWN else epoch.stage
        if state != self._last:
            self._last = state
            confidence = "" if epoch.stage == UNKNOWN else f" ({epoch.confidence:.0%})"
            self._log(f"epoch {epoch.index}: {state}{confidence}")


class ElectrodeLog(Listener):
    """Says how the electrodes sit after the first seconds, and then each change that lasts."""

    def __init__(
        self, log: Callable[[str], None], channels: Sequence[Channel], indices: Sequence[int]
    ) -> None:
        self._log = log
        self._channels = channels
        self._rate_hz = channels[0].rate_hz
        self._rings = {i: RingBuffer(round(CHECKED_S * self._rate_hz)) for i in sorted(indices)}
        self._until_check = _FIRST_CHECK_S * self._rate_hz
        self._seen: dict[int, str] = {}
        self._told: dict[int, str] = {}
        self._judged: Mapping[int, Quality] = {}

    def on_step(self, step: Step) -> None:
        if step.signal:
            self._judged = step.signal.electrodes

    def on_samples(self, chunk: Chunk) -> None:
        for index, ring in self._rings.items():
            ring.write(chunk[index])
        self._until_check -= len(chunk[index])
        if self._until_check <= 0:
            self._until_check = _CHECK_EVERY_S * self._rate_hz
            self._check()

    def _check(self) -> None:
        news: dict[str, list[tuple[str, ElectrodeState]]] = {}
        for index, ring in self._rings.items():
            judged = self._judged.get(index, Quality.OK)
            state = check_electrode(ring.latest(ring.capacity), self._channels[index], judged)
            lasting = self._seen.get(index, state.name) == state.name
            self._seen[index] = state.name
            if lasting and state.name != self._told.get(index):
                self._told[index] = state.name
                news.setdefault(state.name, []).append((self._channels[index].label, state))
        for name, affected in news.items():
            labels = ", ".join(label for label, _ in affected)
            self._log(f"electrodes: {labels}: {name}. {affected[0][1].advice}".rstrip())
