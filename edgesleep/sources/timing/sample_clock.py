"""Give each sample its true time, from the amplifier's counter and the host's clock.

Neither is enough alone. The counter is exact, but it wraps around about once a second (one *lap*),
and it restarts or repeats when the radio link is poor. Arrival times cannot miss a lap, but they
come in bunches, and they are late on a busy host.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

_Payload = TypeVar("_Payload")

# The lag is how long after its timestamp the newest sample arrived. A greater one may be a gap.
_LATE_S = 0.5
# How long doubtful samples are held. A backlog drains sooner; the lag that a gap leaves stays.
_HOLD_S = 1.0
_TRUSTED_SHARE_OF_LAP = 1 / 16  # of a step of the counter, forward or back

# Crystals are off by a part in a thousand, so the timestamps are steered toward the host's clock.
_STEER_EVERY_S = 2.0
_STEER_OVER_S = 5.0
_MAX_STEER = 0.05

# No amplifier gains this much on the clock. An emulator does, and then only its counter counts.
_EMULATOR_SPEED = 1.2


class Sample(NamedTuple):
    """One sample as an amplifier sends it, before it is decoded."""

    counter: int  # 0 throughout if the amplifier has none
    payload: bytes  # every channel's value


@dataclass
class _LeastLag:
    """The smallest lag since some time. Delays only add to a lag, so this is the best estimate."""

    since_s: float
    lag_s: float = math.inf

    def add(self, lag_s: float) -> None:
        self.lag_s = min(self.lag_s, lag_s)


class SampleClock(Generic[_Payload]):
    """Makes evenly spaced timestamps for samples that have none, or none that can be trusted.

    Each sample is a counter value and a payload of any type, which is passed on unchanged. A lost
    sample leaves a gap in the timestamps. `received` and `lost` are numbers of samples.
    """

    def __init__(self, rate_hz: float, counter_lap: int | None) -> None:
        self._rate_hz, self._lap = rate_hz, counter_lap
        self.received = self.lost = 0
        self._counter: int | None = None
        self._held: list[_Payload] = []
        self._steps: list[int] = []  # from its predecessor to each held sample
        self._possible_gap: _LeastLag | None = None
        self._period_s = 1 / rate_hz
        self._timestamp_s = math.nan  # of the last sample that was released
        self._first_timestamp_s = math.nan  # one period before the first sample
        self._steering = _LeastLag(-math.inf)

    @property
    def span_s(self) -> float:
        """The time that the samples so far cover, gaps included."""
        return self._timestamp_s - self._first_timestamp_s if self.received else 0.0

    def place(
        self, samples: Sequence[tuple[int, _Payload]], arrival_s: float
    ) -> tuple[list[_Payload], list[float]]:
        """Return the payloads that are ready, and their timestamps. A possible gap delays them."""
        for counter, payload in samples:
            self._hold(counter, payload)
        if not (samples and self._held):
            return [], []
        span_s = sum(self._steps) * self._period_s
        if math.isnan(self._timestamp_s):
            self._timestamp_s = self._first_timestamp_s = arrival_s - span_s
        lag_s = arrival_s - (self._timestamp_s + span_s)

        if self.received / self._rate_hz > _EMULATOR_SPEED * (arrival_s - self._first_timestamp_s):
            self._period_s = 1 / self._rate_hz
            return self._release()
        jumped = max(self._steps) > max(1, (self._lap or 0) * _TRUSTED_SHARE_OF_LAP)
        if lag_s <= _LATE_S and not jumped:
            released = self._release()
            self._steer(lag_s)
            return released
        self._possible_gap = self._possible_gap or _LeastLag(arrival_s)
        self._possible_gap.add(lag_s)
        return self._settle() if arrival_s - self._possible_gap.since_s >= _HOLD_S else ([], [])

    def interrupt(self) -> tuple[list[_Payload], list[float]]:
        """Release the held samples when the amplifier is gone. Any counter value may come next."""
        self._counter = None
        return self._settle()

    def _hold(self, counter: int, payload: _Payload) -> None:
        step = 1
        if self._lap and self._counter is not None:
            step = (counter - self._counter) % self._lap
            # A repeat. If nearly a lap was lost instead, the lag will show it.
            if step == 0 or step > self._lap * (1 - _TRUSTED_SHARE_OF_LAP):
                return
        self._counter = counter
        self._held.append(payload)
        self._steps.append(step)
        self.received += 1

    def _settle(self) -> tuple[list[_Payload], list[float]]:
        """Release the held samples, with the remaining lag as a gap at the largest counter step."""
        excess_samples = (
            round(self._possible_gap.lag_s * self._rate_hz) if self._possible_gap else 0
        )
        if self._lap:
            laps = round(excess_samples / self._lap) * self._lap
            if (
                abs(excess_samples - laps) < self._lap / 8
            ):  # the counter was right, but for its laps
                excess_samples = laps
        for at in sorted(range(len(self._steps)), key=lambda at: -self._steps[at]):
            change = max(excess_samples, 1 - self._steps[at])
            self._steps[at] += change
            excess_samples -= change
        return self._release()

    def _release(self) -> tuple[list[_Payload], list[float]]:
        timestamps_s = [self._timestamp_s + n * self._period_s for n in accumulate(self._steps)]
        payloads = self._held
        self._timestamp_s = timestamps_s[-1] if timestamps_s else self._timestamp_s
        self.lost += sum(self._steps) - len(self._steps)
        self._held, self._steps, self._possible_gap = [], [], None
        return payloads, timestamps_s

    def _steer(self, lag_s: float) -> None:
        self._steering.add(lag_s)
        if self._timestamp_s - self._steering.since_s >= _STEER_EVERY_S:
            change = max(-_MAX_STEER, min(self._steering.lag_s / _STEER_OVER_S, _MAX_STEER))
            self._period_s = (1 + change) / self._rate_hz
            self._steering = _LeastLag(self._timestamp_s)
