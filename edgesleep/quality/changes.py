"""The changes in the quality of each electrode, which a night stores and a report shows."""

from collections.abc import Mapping
from dataclasses import dataclass

from edgesleep.quality.checks import Quality
from edgesleep.quality.traces import Trace


@dataclass(frozen=True)
class ElectrodeChange:
    """An electrode has had a new quality from the epoch `since` on. That was found at `epoch`."""

    epoch: int
    since: int
    channel: int
    quality: Quality


class ChangeFinder:
    """Compares each electrode's quality with that of the epoch before. A movement is no change."""

    def __init__(self) -> None:
        self._qualities: dict[int, Quality] = {}

    def find(
        self, epoch: int, qualities: Mapping[int, Quality], traces: Mapping[int, Trace]
    ) -> tuple[ElectrodeChange, ...]:
        changes = []
        for channel, quality in qualities.items():
            lasting = Quality.OK if quality is Quality.MOVEMENT else quality
            if lasting is not self._qualities.get(channel, Quality.OK):
                self._qualities[channel] = lasting
                since = epoch - traces[channel].rejected_before
                changes.append(ElectrodeChange(epoch, since, channel, lasting))
        return tuple(changes)
