"""Fill the place of lost samples, by interpolation or with NaN."""

from collections.abc import Iterator

import numpy as np

from edgesleep.signals import Floats

# A lost radio packet is replaced by a straight line, so that its epoch stays whole.
_LONGEST_INTERPOLATION_S = 0.25
_MAX_INTERPOLATED_SHARE = 0.1
_MAX_INTERPOLATED_AT_ONCE_S = 1.0
_PIECE_S = 30


class GapFiller:
    """Interpolates short, rare losses, and leaves all others as NaN."""

    def __init__(self, rate_hz: float, channel_count: int) -> None:
        self.interpolations = 0
        self._rate_hz = rate_hz
        self._last_uv: Floats = np.full((channel_count, 1), np.nan, dtype=np.float32)
        self._allowance_samples = _MAX_INTERPOLATED_AT_ONCE_S * rate_hz
        self._received_samples = 0  # since the last loss

    def received(self, samples_uv: Floats) -> None:
        """Note real samples. Each one adds to the number that may be interpolated."""
        self._last_uv = samples_uv[:, -1:]
        self._received_samples += samples_uv.shape[1]

    def fill(self, count: int, next_uv: Floats) -> Iterator[Floats]:
        """Yield replacements for `count` samples lost before the (channels, 1) `next_uv`."""
        earned = self._allowance_samples + _MAX_INTERPOLATED_SHARE * self._received_samples
        self._allowance_samples = min(earned, _MAX_INTERPOLATED_AT_ONCE_S * self._rate_hz)
        self._received_samples = 0
        if count > min(self._allowance_samples, _LONGEST_INTERPOLATION_S * self._rate_hz):
            yield from self.missing(count)
            return
        self._allowance_samples -= count
        self.interpolations += 1
        share = np.arange(1, count + 1, dtype=np.float32) / (count + 1)
        with np.errstate(invalid="ignore", over="ignore"):  # a source may send infinities
            line_uv = self._last_uv + share * (next_uv - self._last_uv)
        yield line_uv

    def missing(self, count: int) -> Iterator[Floats]:
        """Yield NaN in pieces, so that a gap of hours takes no more memory than a short one."""
        piece = max(1, round(_PIECE_S * self._rate_hz))
        for done in range(0, count, piece):
            gap = np.full((len(self._last_uv), min(piece, count - done)), np.nan, dtype=np.float32)
            self._last_uv = gap[:, -1:]
            yield gap
