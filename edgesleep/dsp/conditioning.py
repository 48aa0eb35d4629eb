"""DC removal, mains rejection and resampling to 100 Hz, in one overlap-save step per epoch.

A streaming resampler holds back the newest samples until it has seen what follows them. Here the
few samples that the anti-alias filter wants from the future are extrapolated instead, so an epoch
is ready the moment it ends and never depends on a later sample.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S

RATE_HZ = 100
EPOCH_SAMPLES = EPOCH_S * RATE_HZ
MAINS_HZ = (50.0, 60.0)

# Twice the highest frequency that the models read from each.
MIN_RATE_HZ = {"EEG": 90.0, "EOG": 32.0}
MAX_RATE_HZ = 50_000.0

# Fourier coefficients. Those of hum are scaled so that their norm is its RMS in µV, and they add
# up across electrodes as the samples do.
Phasors = NDArray[np.complexfloating]

LEAD_IN_S = 8  # long enough for the high-pass to settle
_LEAD_OUT_S = 2  # of extrapolated signal
_HIGH_PASS_HZ = 0.15
_LOW_PASS_EDGES_HZ = (48.5, 49.5)
_NOTCH_HALF_WIDTH_HZ = 0.6
_HUM_HALF_WIDTH_HZ = 0.3
_SLIP_FADE_S = 3.0  # or noise in the fit would grow without bound


def mains_lines_hz(rate_hz: float) -> list[float]:
    """Where hum shows at this rate. Below 20 Hz it cannot be told from EEG, and is left out."""
    folded_hz = (abs(hz - rate_hz * round(hz / rate_hz)) for hz in MAINS_HZ)
    return [hz for hz in folded_hz if hz > 20]


class Conditioner:
    """Filters and resamples epochs of one rate. It keeps nothing from one call to the next."""

    def __init__(self, rate_hz: float, epoch_s: int = EPOCH_S, lead_in_s: int = LEAD_IN_S) -> None:
        self._padded_s = padded_s = lead_in_s + epoch_s + _LEAD_OUT_S
        self._kept = slice(lead_in_s * RATE_HZ, (lead_in_s + epoch_s) * RATE_HZ)
        self.lead_in_samples = round(lead_in_s * rate_hz)
        self._padded_samples = round(padded_s * rate_hz)
        self._ramp = np.linspace(0, 1, self._padded_samples, dtype=np.float32)

        raw_hz = np.arange(self._padded_samples // 2 + 1) / padded_s
        frequencies_hz = raw_hz[: padded_s * RATE_HZ // 2 + 1]
        s = 1j * frequencies_hz / _HIGH_PASS_HZ
        high_pass = s**2 / (s**2 + np.sqrt(2) * s + 1)  # causal second-order Butterworth
        low_pass = np.sin(np.pi / 2 * np.interp(frequencies_hz, _LOW_PASS_EDGES_HZ, (1, 0))) ** 2
        rescale = np.sqrt(padded_s * RATE_HZ / self._padded_samples)
        self._response = (high_pass * low_pass * rescale).astype(np.complex64)

        lines_hz = np.array(mains_lines_hz(rate_hz))
        self._hum_bins = np.nonzero(np.abs(raw_hz[:, None] - lines_hz) < _HUM_HALF_WIDTH_HZ)[0]
        # At rates under 120 Hz, hum folds back into the band that we keep.
        self._notches = [
            _Notch(frequencies_hz, hz) for hz in lines_hz if hz < _LOW_PASS_EDGES_HZ[1]
        ]

        self._even_waves = _mains_waves(rate_hz, self.lead_in_samples + 1)[0].astype(np.float32)
        self._hum_fit = _hum_estimator(rate_hz, round(rate_hz))

    def __call__(self, epoch_uv: Floats, lead_in_uv: Floats | None) -> Floats:
        """One epoch at 100 Hz. `lead_in_uv` is the signal just before it, where that was usable."""
        return self.block(epoch_uv[None], [lead_in_uv])[0][0]

    def block(
        self, epochs_uv: Floats, lead_ins_uv: Sequence[Floats | None]
    ) -> tuple[Floats, Phasors]:
        """Several epochs at once: their (epochs, 3000) samples, and the hum that was removed."""
        start, stop = self.lead_in_samples, self.lead_in_samples + epochs_uv.shape[1]
        padded = np.empty((len(epochs_uv), self._padded_samples), dtype=np.float32)
        inner = np.subtract(epochs_uv, epochs_uv[:, :1], out=padded[:, start:stop])
        for row, lead_in_uv in enumerate(lead_ins_uv):
            if lead_in_uv is None:
                padded[row, :start] = self._extrapolate(inner[row : row + 1], start)[0, ::-1]
            else:
                np.subtract(lead_in_uv, epochs_uv[row, 0], out=padded[row, :start])
        padded[:, stop:] = self._extrapolate(inner[:, ::-1], self._padded_samples - stop)
        # Hum is looked for in real samples alone. Their differences keep drift from hiding it.
        if self._notches:
            slope_spectra = np.fft.rfft(np.diff(inner), self._padded_samples, norm="ortho")
        padded -= self._ramp * (padded[:, -1:] - padded[:, :1])  # the transform joins the two ends

        spectra = np.fft.rfft(padded, norm="ortho")
        hum_uv = spectra[:, self._hum_bins] * np.float32(np.sqrt(2 / self._padded_samples))
        spectra = spectra[:, : len(self._response)] * self._response
        for notch in self._notches:
            notch.apply(spectra, slope_spectra)
        resampled = np.fft.irfft(spectra, self._padded_s * RATE_HZ, norm="ortho")
        return resampled[:, self._kept].astype(np.float32), hum_uv

    def _extrapolate(self, inward_uv: Floats, count: int) -> Floats:
        """Continue each row outward from sample 0: the EEG by reflection, and any hum in phase."""
        # One product per row, so that the rounding does not depend on the number of rows.
        nearest_uv = np.ascontiguousarray(inward_uv[:, None, : self._hum_fit.shape[1]])
        # Reflection through a point continues an odd wave as it should, but turns an even one over.
        hum_uv = (nearest_uv @ self._hum_fit.T @ self._even_waves[:, : count + 1])[:, 0]
        return 2 * (inward_uv[:, :1] - hum_uv[:, :1] + hum_uv[:, 1:]) - inward_uv[:, 1 : count + 1]


class _Notch:
    """Cuts out one frequency, but only from epochs that have a line there: it takes EEG too."""

    def __init__(self, frequencies_hz: np.ndarray, line_hz: float) -> None:
        offsets = np.abs(frequencies_hz - line_hz) / _NOTCH_HALF_WIDTH_HZ
        self._line = np.flatnonzero(offsets < 0.5)
        self._beside = np.flatnonzero((offsets > 1) & (offsets < 4))
        self._gain = np.sin(np.pi / 2 * np.clip(2 * offsets - 1, 0, 1)) ** 2

    def apply(self, spectra: Phasors, slope_spectra: Phasors) -> None:
        line, beside = (
            (np.abs(slope_spectra.take(bins, axis=1)) ** 2).mean(axis=1)
            for bins in (self._line, self._beside)
        )
        spectra[line > 4 * beside] *= self._gain


def _mains_waves(rate_hz: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The even and the odd parts of hum whose phase slips, as the grid is never quite on pitch."""
    times_s = np.arange(count) / rate_hz
    phases = 2 * np.pi * np.outer(MAINS_HZ, times_s)
    cosines, sines = np.cos(phases), np.sin(phases)
    slip = times_s * np.exp(-((times_s / _SLIP_FADE_S) ** 2))
    return np.vstack([cosines, slip * sines]), np.vstack([sines, slip * cosines])


def _hum_estimator(rate_hz: float, count: int) -> Floats:
    """Least squares for the even waves' amplitudes, beside the odd ones, an offset and a drift."""
    even, odd = _mains_waves(rate_hz, count)
    basis = np.vstack([even, odd, np.ones(count), np.linspace(-1, 1, count)])
    # At some rates two waves fold almost onto each other, and telling them apart amplifies noise.
    return np.linalg.pinv(basis.T, rcond=0.08)[: len(even)].astype(np.float32)
