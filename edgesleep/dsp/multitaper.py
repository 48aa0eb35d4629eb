"""The rolling multitaper spectrogram, which serves both the model and the display."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.signals import Floats

# From Vilamala et al. (2017): 2 Hz resolution from 3 s windows, 0.67 s apart.
WINDOW_SAMPLES = 300
STEP_SAMPLES = 67
TIME_HALF_BANDWIDTH = 3.0
TAPERS = 5
_BATCH = 64  # windows; numpy plans each FFT call anew, so fewer would be slower
_ONES = np.ones(TAPERS, np.float32)  # a product adds rows faster than a sum does

FREQUENCIES_HZ = np.fft.rfftfreq(WINDOW_SAMPLES, 1 / RATE_HZ)
FIRST_TAPER_BANDS = 32  # of 1 Hz each, from 0 Hz up


@dataclass(frozen=True)
class SpectrogramColumns:
    """The 44 or 45 columns whose windows end within one epoch."""

    power: Floats  # (columns, frequencies), one-sided density in µV²/Hz
    first_taper: Floats  # (columns, bands): the density under that taper alone, for finer timing
    straddling: int  # how many of the first windows begin in the epoch before

    @property
    def mean(self) -> Floats:
        """The epoch's spectrum: the mean of the columns that lie wholly within it."""
        return _mean_weights(len(self.power), self.straddling) @ self.power


@cache
def _mean_weights(columns: int, straddling: int) -> Floats:
    return ((np.arange(columns) >= straddling) / (columns - straddling)).astype(np.float32)


class RollingMultitaper:
    """Column k covers the window that ends at sample 67 (k + 1), and is computed once."""

    def __init__(self) -> None:
        self._unfinished_uv: Floats = np.zeros(WINDOW_SAMPLES - STEP_SAMPLES, dtype=np.float32)
        self._transform = _Transform()

    def push(self, epoch_uv: Floats) -> SpectrogramColumns:
        """The columns that the next epoch completes."""
        return self.push_block([epoch_uv])[0]

    def push_block(self, epochs_uv: Sequence[Floats]) -> list[SpectrogramColumns]:
        """The same for several epochs in a row."""
        starts = list(accumulate(map(len, epochs_uv), initial=len(self._unfinished_uv)))
        span_uv = np.concatenate([self._unfinished_uv, *epochs_uv], dtype=np.float32)
        windows_uv = overlapping_windows(span_uv, WINDOW_SAMPLES, STEP_SAMPLES)
        self._unfinished_uv = span_uv[len(windows_uv) * STEP_SAMPLES :].copy()
        power, first_taper = self._transform(windows_uv)
        ends = [(start - WINDOW_SAMPLES) // STEP_SAMPLES + 1 for start in starts]
        return [
            SpectrogramColumns(
                power[first:end], first_taper[first:end], -(-start // STEP_SAMPLES) - first
            )
            for start, (first, end) in zip(starts, pairwise(ends), strict=False)
        ]


class _Transform:
    """Turns windows into power a few at a time, in arrays that stay in the CPU's cache."""

    def __init__(self) -> None:
        self._tapered = np.empty(TAPERS * _BATCH * WINDOW_SAMPLES, dtype=np.float32)
        self._spectra: np.ndarray = np.empty((TAPERS * _BATCH, len(FREQUENCIES_HZ)), np.complex64)

    def __call__(self, windows_uv: Floats) -> tuple[Floats, Floats]:
        power = np.empty((len(windows_uv), len(FREQUENCIES_HZ)), dtype=np.float32)
        first_taper = np.empty((len(windows_uv), FIRST_TAPER_BANDS), dtype=np.float32)
        for first in range(0, len(windows_uv), _BATCH):
            samples_uv = windows_uv[first : first + _BATCH].ravel()
            tapered = self._tapered[: TAPERS * len(samples_uv)].reshape(TAPERS, -1)
            np.multiply(samples_uv, _tiled_tapers()[:, : len(samples_uv)], out=tapered)
            rows = tapered.reshape(-1, WINDOW_SAMPLES)
            # Without a `norm`, numpy transforms float32 as doubles, at a third of the speed.
            spectra = np.fft.rfft(rows, norm="forward", out=self._spectra[: len(rows)])
            squares = spectra.view(np.float32)
            np.square(squares, out=squares)
            done, bands = slice(first, first + _BATCH), _first_taper_bands()
            np.matmul(squares[: len(rows) // TAPERS, : len(bands)], bands, out=first_taper[done])
            sums = _ONES @ squares.reshape(TAPERS, -1)
            np.add(sums[::2], sums[1::2], out=power[done].reshape(-1))
        power[:, :: WINDOW_SAMPLES // 2] *= 0.5  # 0 and 50 Hz have no negative twin
        return power, first_taper


def overlapping_windows(samples: Floats, length: int, step: int) -> Floats:
    """A view of a contiguous array. numpy's sliding_window_view takes thirty times as long."""
    count, size = (len(samples) - length) // step + 1, samples.itemsize
    return np.ndarray((count, length), samples.dtype, samples, strides=(step * size, size))


def multitaper_power(windows_uv: Floats) -> Floats:
    """(windows, samples) to (windows, frequencies) in µV²/Hz, the tapers weighted equally."""
    return _Transform()(windows_uv)[0]


@cache
def slepian_tapers() -> Floats:
    """(tapers, samples), each of unit energy. Importing scipy's would double the start-up time."""
    n = np.arange(WINDOW_SAMPLES)
    diagonal = ((WINDOW_SAMPLES - 1) / 2 - n) ** 2
    diagonal *= np.cos(2 * np.pi * TIME_HALF_BANDWIDTH / WINDOW_SAMPLES)
    below = n[1:] * (WINDOW_SAMPLES - n[1:]) / 2
    _, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return np.ascontiguousarray(vectors.T[::-1][:TAPERS], dtype=np.float32)


@cache
def _tiled_tapers() -> Floats:
    """Long rows multiply faster than short ones. The scale makes the squares a density."""
    scale = np.float32(WINDOW_SAMPLES * np.sqrt(2 / (TAPERS * RATE_HZ)))
    return np.tile(slepian_tapers() * scale, _BATCH)


@cache
def _first_taper_bands() -> Floats:
    """From one taper's squared real and imaginary parts to each band's mean density."""
    bins = WINDOW_SAMPLES // RATE_HZ
    return np.eye(FIRST_TAPER_BANDS, dtype=np.float32).repeat(2 * bins, axis=0) * (TAPERS / bins)
