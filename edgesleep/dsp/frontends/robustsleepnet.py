"""The `robustsleepnet` front end: the short-time spectrum of Guillot and Thorey (2021)."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
from edgesleep.signals import Floats

BINS, FRAMES = 65, 28  # 0 to 30 Hz; one frame a second

_PAPER_RATE_HZ, _PAPER_FRAME_SAMPLES = 60, 128
_FLOOR = np.float32(1e-20)


def _windowed_waves() -> Floats:
    """(2 * bins, samples): the paper's Hann window and frequencies, sampled at our own rate.

    The result is that of resampling to 60 Hz first, at a fraction of the cost.
    """
    frame_s = (_PAPER_FRAME_SAMPLES - 1) / _PAPER_RATE_HZ
    times_s = np.arange(0, frame_s, 1 / RATE_HZ)
    phases = (
        2 * np.pi * np.outer(np.fft.rfftfreq(_PAPER_FRAME_SAMPLES, 1 / _PAPER_RATE_HZ), times_s)
    )
    hann = np.sin(np.pi * times_s / frame_s) ** 2
    return (np.vstack([np.cos(phases), np.sin(phases)]) * hann).astype(np.float32)


_WAVES = _windowed_waves()


def log_spectrogram(epochs_uv: Floats) -> Floats:
    """Conditioned (..., 3000) epochs to their (..., 65, 28) log10 power, not yet standardised."""
    frames = sliding_window_view(epochs_uv, _WAVES.shape[1], axis=-1)[..., ::RATE_HZ, :]
    parts = _WAVES @ np.ascontiguousarray(frames, dtype=np.float32).swapaxes(-1, -2)
    parts *= parts
    return np.log10(np.maximum(parts[..., :BINS, :] + parts[..., BINS:, :], _FLOOR))


class LogStft(FrontEnd):
    # The EEG's and the EOG's. The network standardises them, over its window.
    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType({"log_stft": (2, BINS, FRAMES)})

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        both = np.zeros(self.shapes["log_stft"], dtype=np.float32)
        if epoch.eeg_usable:
            both[0] = log_spectrogram(epoch.eeg_uv)
        if epoch.eog_usable:
            both[1] = log_spectrogram(epoch.eog_uv)
        return {"log_stft": both}
