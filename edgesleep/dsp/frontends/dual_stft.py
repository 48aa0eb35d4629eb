"""The `dual-stft` front end: the high and the low spectrogram of Naumov (2017), table 4-1."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgesleep.dsp.conditioning import EPOCH_SAMPLES
from edgesleep.dsp.frontends import EpochArrays
from edgesleep.quality.epochs import EpochSignal
from edgesleep.quality.judge import MAX_REVISED_EPOCHS
from edgesleep.quality.traces import Trace
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S

RATE_HZ = 64
DENSITY_FLOOR = 1e-8


@dataclass(frozen=True)
class Stft:
    """scipy.signal.spectrogram's density, with Hann windows that overlap by three quarters."""

    rate_hz: float
    window_samples: int

    @property
    def frequencies_hz(self) -> np.ndarray:
        return np.fft.rfftfreq(self.window_samples, 1 / self.rate_hz)

    @property
    def shape(self) -> tuple[int, int]:
        """(times, frequencies)"""
        times = (self._epoch_samples - self.window_samples) // (self.window_samples // 4) + 1
        return times, len(self.frequencies_hz)

    @property
    def _epoch_samples(self) -> int:
        return round(EPOCH_S * self.rate_hz)

    def __call__(self, epochs: Floats) -> Floats:
        """(channels, samples at 100 Hz) to the (channels, times, frequencies) log density."""
        kept = np.fft.rfft(epochs, norm="forward")[:, : self._epoch_samples // 2]
        resampled = np.fft.irfft(kept, self._epoch_samples, norm="forward")
        segments = sliding_window_view(resampled, self.window_samples, axis=1)
        segments = segments[:, :: self.window_samples // 4]
        hann = np.hanning(self.window_samples + 1)[:-1]
        spectra = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * hann)
        density = np.abs(spectra) ** 2 / (self.rate_hz * hann @ hann)
        density[..., 1:-1] *= 2
        return np.log(density + DENSITY_FLOOR).astype(np.float32)


HIGH = Stft(RATE_HZ, window_samples=128)
LOW = Stft(RATE_HZ / 15, window_samples=24)


class DualStft:
    """Two images per epoch, whose two colours are the EEG and the EOG."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {"high": (2, *HIGH.shape), "low": (2, *LOW.shape)}
    )

    def __init__(self) -> None:
        self._eeg, self._eog = _RunningScale(), _RunningScale()

    def __call__(self, signal: EpochSignal) -> EpochArrays:
        scaled = np.stack([self._eeg(signal.eeg), self._eog(signal.eog)])
        return {"high": HIGH(scaled), "low": LOW(scaled)}


class _RunningScale:
    """The thesis divides by the whole night's SD, which a monitor cannot know.

    This takes the geometric mean over the good epochs so far.
    """

    def __init__(self) -> None:
        # The count and the sum of the log SDs, as they stood after each recent epoch.
        self._totals = deque([(0, 0.0)], maxlen=MAX_REVISED_EPOCHS + 1)

    def __call__(self, trace: Trace) -> Floats:
        memory, totals = trace.memory, self._totals
        before = totals[-min(memory.forget_before + 1, len(totals))]
        count, total = (0, 0.0) if memory.restart else before
        if not trace.usable:
            totals.append((count, total))
            return np.zeros(EPOCH_SAMPLES, dtype=np.float32)
        with_this = count + 1, total + math.log(trace.samples_uv.std())
        totals.append((count, total) if memory.outlier else with_this)
        return trace.samples_uv * np.float32(math.exp(-with_this[1] / with_this[0]))
