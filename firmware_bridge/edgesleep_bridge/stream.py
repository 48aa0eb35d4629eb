"""Publish a device's samples on LSL, each with the time at which it was taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Channel, Floats
from edgesleep.sources.live.lsl_outlet import Outlet
from edgesleep.sources.timing.sample_clock import Sample, SampleClock

SILENCE_S = 5.0  # without a sample for this long, a device counts as gone

_LOSS_REPORT_EVERY_S = 60.0
_BUFFER_S = 3600  # for a receiver that falls behind


class Device(Protocol):
    """What the stream needs to know of the samples' origin."""

    name: str
    rate_hz: float
    labels: Sequence[str]
    rails_uv: tuple[float, float]
    counter_lap: int | None  # the counter's number of values

    def to_microvolts(self, payloads: bytes) -> Floats:
        """(channels, samples), from payloads laid end to end."""


@dataclass(frozen=True)
class StreamSettings:
    labels: Sequence[str] = ()
    name: str | None = None
    network: bool = False


class StateLog:
    """Says each state once, so that a night without the device does not flood the log."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self._state = ""

    def update(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self.say(state)


class DeviceStream:
    """An LSL outlet that outlives each connection to the device, so receivers see only a gap."""

    def __init__(self, device: Device, place: str, settings: StreamSettings, log: StateLog) -> None:
        self._device, self._log = device, log
        self._clock: SampleClock[bytes] = SampleClock(device.rate_hz, device.counter_lap)
        name = device.name if settings.name is None else settings.name
        labels = _labels(device, settings.labels)
        self.outlet = Outlet(
            name,
            [Channel(label, device.rate_hz, rails_uv=device.rails_uv) for label in labels],
            source_id=f"edgesleep-bridge {device.name} {place}",
            buffer_s=_BUFFER_S,
            network=settings.network,
        )
        self.announcement = (
            f'Publishing the {device.name} as the LSL stream "{name}": '
            f"{', '.join(labels)} at {device.rate_hz:g} Hz."
        )
        self._arrival_s = self._reported_s = self.outlet.clock_s()
        self._reported_lost = 0

    def push(self, samples: Sequence[Sample]) -> None:
        """Send samples that have just arrived."""
        if not samples:
            return
        self._arrival_s = now_s = self.outlet.clock_s()
        self._send(*self._clock.place(samples, now_s))
        self._log.update("Streaming.")
        lost = self._clock.lost
        if lost > self._reported_lost and now_s - self._reported_s > _LOSS_REPORT_EVERY_S:
            self._reported_s, self._reported_lost = now_s, lost
            self._log.say(self._summary())

    def interrupt(self, last_samples: Sequence[Sample] = ()) -> None:
        """The device is gone: send all that is still held back."""
        self._send(*self._clock.place(last_samples, self._arrival_s))
        self._send(*self._clock.interrupt())

    def close(self) -> None:
        self._log.say(self._summary())
        self.outlet.close()

    def _summary(self) -> str:
        received, lost = self._clock.received, self._clock.lost
        if self._device.counter_lap:
            share = lost / max(1, received + lost)
            return f"{received:,} samples received, {lost:,} lost ({share:.2%})."
        # Without a counter, short losses show only in the total.
        rate_hz = self._device.rate_hz
        share = received / max(1, self._clock.span_s * rate_hz)
        return f"{received:,} samples received: {share:.1%} of those expected at {rate_hz:g} Hz."

    def _send(self, payloads: list[bytes], timestamps_s: list[float]) -> None:
        if timestamps_s:
            self.outlet.push(self._device.to_microvolts(b"".join(payloads)), timestamps_s)


def _labels(device: Device, given: Sequence[str]) -> list[str]:
    """Inputs without a label of the user's keep their own."""
    if len(given) > len(device.labels):
        raise EdgesleepError(
            f"--labels names {len(given)} channels, and the {device.name} has "
            f"{len(device.labels)}. Check the board, or give fewer."
        )
    padded = [*given, *[""] * (len(device.labels) - len(given))]
    labels = [label or own for label, own in zip(padded, device.labels, strict=True)]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise EdgesleepError(f'--labels has "{repeated[0]}" twice. Give each channel its own.')
    return labels
