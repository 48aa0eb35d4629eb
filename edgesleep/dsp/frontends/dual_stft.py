"""The `dual-stft` front end: the high and the low spectrogram of Naumov (2017), table 4-1."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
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


class DualStft(FrontEnd):
    """Two images per epoch, whose two colours are the EEG and the EOG."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {"high": (2, *HIGH.shape), "low": (2, *LOW.shape)}
    )

    normalised = True  # the thesis divides by the whole night's SD, which a monitor cannot know

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        both = np.stack([epoch.eeg_uv, epoch.eog_uv])
        return {"high": HIGH(both), "low": LOW(both)}
