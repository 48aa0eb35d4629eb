"""What is known of a night when it begins."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from typing import Any

from edgesleep import __version__
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.signals import Channel
from edgesleep.staging.pipeline import Pipeline

_CHANNEL_KEYS = ("label", "rate_hz", "unit", "rails_uv")


@dataclass(frozen=True, kw_only=True)
class NightInfo:
    """A night's source, channels, montage, model and start."""

    source: str
    driver: str
    channels: tuple[Channel, ...]
    montage: Montage
    model: str
    backend: str
    lookahead_epochs: int
    profile: str | None
    start: datetime | None  # what the bedside clock said, without a time zone
    start_unix_s: float | None  # None for a night that was replayed from a file
    software: str = f"edgesleep {__version__}"

    @classmethod
    def of(cls, pipeline: Pipeline, indices: Sequence[int], **facts: Any) -> "NightInfo":
        """For a night that keeps the pipeline's channels at `indices`, numbered afresh."""
        montage = pipeline.montage
        eog = montage.eog.renumbered(indices) if montage.eog else None
        spares = tuple(spare.renumbered(indices) for spare in montage.spares)
        return cls(
            channels=tuple(pipeline.channels[index] for index in indices),
            montage=Montage(montage.eeg.renumbered(indices), eog, spares, montage.falls_back),
            model=str(pipeline.model.path.absolute()),
            backend=pipeline.model.backend.name,
            lookahead_epochs=pipeline.model.card.lookahead_epochs,
            **facts,
        )

    @property
    def zoned_start(self) -> datetime | None:
        """`start`, in this machine's time zone if the true instant is known."""
        if self.start_unix_s is None:
            return self.start
        return datetime.fromtimestamp(self.start_unix_s, timezone.utc).astimezone()

    def to_json(self) -> str:
        start = self.start.isoformat() if self.start else None
        channels = [{key: getattr(c, key) for key in _CHANNEL_KEYS} for c in self.channels]
        return json.dumps({**asdict(self), "channels": channels, "start": start}, default=float)

    @classmethod
    def from_json(cls, text: str) -> "NightInfo":
        """Raises ValueError, TypeError or LookupError if the text is damaged."""
        fields = json.loads(text)
        channels = tuple(map(_channel, fields["channels"]))
        montage = _montage(fields["montage"])
        if not set(montage.with_spares) <= set(range(len(channels))):
            raise ValueError("the montage names a channel that it lacks")
        start = datetime.fromisoformat(fields["start"]) if fields["start"] else None
        return cls(**{**fields, "channels": channels, "montage": montage, "start": start})


def _channel(fields: dict[str, Any]) -> Channel:
    if not 0 < fields["rate_hz"] < math.inf:
        raise ValueError(f"a channel has the rate {fields['rate_hz']}")
    rails_uv = tuple(fields["rails_uv"]) if fields["rails_uv"] else None
    return Channel(str(fields["label"]), fields["rate_hz"], str(fields["unit"]), rails_uv)


def _montage(fields: dict[str, Any]) -> Montage:
    """Nights of the first release have no spares."""
    eog = _derivation(fields["eog"]) if fields["eog"] else None
    spares = tuple(map(_derivation, fields.get("spares", ())))
    return Montage(_derivation(fields["eeg"]), eog, spares, bool(fields.get("falls_back")))


def _derivation(fields: dict[str, list[int]]) -> Derivation:
    return Derivation(tuple(fields["plus"]), tuple(fields["minus"]))
