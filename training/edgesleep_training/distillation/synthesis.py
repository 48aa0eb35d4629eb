"""Simulated nights that follow real ones.

A night takes its stages and its band powers, epoch by epoch, from a stretch of a real descriptor
table. The waves that fill them are simulated, real, or a blend of both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pywt
from numpy.random import Generator
from scipy.signal import resample

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ
from edgesleep.dsp.frontends.descriptors import EEG_BANDS_HZ, WAVELET_LENGTHS
from edgesleep.signals import Floats
from edgesleep.sources.simulation import physiology
from edgesleep.sources.simulation.physiology import Stages
from edgesleep.sources.simulation.waves import (
    FREQUENCIES_HZ,
    Frames,
    between,
    log_uniform,
    moving_mean,
    to_frames,
    to_samples,
    wander,
)
from edgesleep.stages import EPOCH_S, STAGES
from edgesleep_training.data.night import ScoredNight, stage_counts
from edgesleep_training.distillation.equipment import record
from edgesleep_training.distillation.sleepers import RandomSleeper

# A stretch is drawn around an epoch of each stage this often. The tables are a third wake.
_ANCHOR_SHARES = (0.12, 0.07, 0.16, 0.4, 0.25)
_UNBROKEN_SHARE, _BLENDED_SHARE, _EAR_SHARE, _EOG_SHARE = 0.12, 0.38, 0.18, 0.3
# Some stretches start in that stage, and some of those with a long run of it and nothing else.
_START_SHARE, _ONE_STAGE_SHARE = 0.35, 0.22
_EVENING_SHARE = 0.2  # of stretches start before sleep, with up to 90 minutes of wake
_USUAL_SD_UV = np.array([22, 15, 18.5, 30, 13])  # of an epoch, by stage
_PLENTY_EPOCHS = 120  # of real signal, in one stage
_LAPSES = ((1, 2, 3, 2, 1), (4, 4, 4, 2, 2), (1, 0, 1, 2, 0))  # whose waves each stage may get
_WARPS = (2250, 2400, 2560, 2700, 2880, 3000, 3200, 3456, 3750)  # samples; all quick to transform
_LEVELS = len(WAVELET_LENGTHS)
_BETWEEN_LEVELS = between((0.8, 2.3, 4.7, 9.4, 19, 37))


@dataclass(frozen=True)
class SimulatedNight:
    stages: Stages  # (epochs,): those that the signal imitates
    eeg_uv: Floats  # (epochs, samples)
    eog_uv: Floats | None
    brain_uv: Floats  # the EEG before any recorder, at the usual size of a scalp's


class Synthesizer:
    """`tables` hold descriptors. `recordings` hold waveforms, with a stage for each epoch."""

    def __init__(self, tables: Sequence[ScoredNight], recordings: Sequence[ScoredNight]) -> None:
        self._tables, self._recordings = tables, recordings
        self._table_counts, self._recording_counts = stage_counts(tables), stage_counts(recordings)

    def night(self, epochs: int, random: Generator) -> SimulatedNight:
        if self._recordings and random.random() < _UNBROKEN_SHARE:
            stages, frames = self._unbroken(epochs, random)
            eog_share = 0.0  # simulated eyes would not move with the real ones
        else:
            table = self._stretch(epochs, random)
            stages, eog_share = table.labels, _EOG_SHARE
            frames = _follow(self._waves(stages, random), table, random)
            if random.random() < 0.5:
                frames = _with_other_contrast(frames, stages, random)
        sds_uv = np.sqrt(_epoch_spectra(frames).sum(axis=1) * FREQUENCIES_HZ[1])
        frames *= np.float32(np.median(_USUAL_SD_UV[stages] / sds_uv))
        by_second = np.repeat(stages, EPOCH_S)
        sleeper, ear, eog = RandomSleeper(random), random.random() < _EAR_SHARE, None
        if random.random() < eog_share:
            frames, eog = physiology.with_eog(frames, by_second, sleeper)
        elif eog_share and random.random() < 0.25:  # an electrode on the forehead
            frames += physiology.eye_movements(by_second, sleeper) * random.uniform(0, 0.5)

        shift = int(random.normal(0, 4 * RATE_HZ))  # stages do not change on the half minute
        eeg_uv, eog_uv = (
            None
            if channel is None
            else np.roll(record(channel, by_second, random, ear=ear), shift).reshape(epochs, -1)
            for channel in (frames, eog)
        )
        assert eeg_uv is not None
        brain_uv = np.roll(to_samples(frames), shift).reshape(epochs, -1)
        return SimulatedNight(stages, eeg_uv, eog_uv, brain_uv)

    def _stretch(self, epochs: int, random: Generator) -> ScoredNight:
        """Part of a table, around a random epoch, with no unscored epoch in it."""
        stage = _weighted(np.multiply(_ANCHOR_SHARES, self._table_counts.any(axis=0)), random)
        table = self._tables[_weighted(self._table_counts[:, stage], random)]
        scored = np.flatnonzero(table.usable_labels >= 0)
        alike = np.flatnonzero(table.labels[scored] == stage)
        anchor, draw = random.integers(len(alike)), random.random()
        first = alike[anchor] - (draw > _START_SHARE) * random.integers(epochs)
        order = mirrored(max(first, 0) + np.arange(epochs), len(scored))
        if draw < _ONE_STAGE_SHARE and len(alike) > 20:
            run = mirrored(anchor + np.arange(random.integers(20, 110)), len(alike))
            order = np.r_[alike[run[::-1]], order][:epochs]
        if random.random() < _EVENING_SHARE and (onset := np.argmax(table.labels[scored] > 0)):
            evening = mirrored(np.arange(round(log_uniform(6, 180, random))), int(onset))
            asleep = mirrored(onset + np.arange(epochs), len(scored))
            order = np.r_[onset - 1 - evening[::-1], asleep][:epochs]
        rows = scored[order]
        arrays = {name: array[:][rows] for name, array in table.arrays.items()}
        return ScoredNight(table.name, "", arrays, table.present[rows], table.labels[rows])

    def _waves(self, stages: Stages, random: Generator) -> Frames:
        by_second = np.repeat(_with_lapses(stages, random), EPOCH_S)
        simulated = physiology.eeg(by_second, RandomSleeper(random))
        if not self._recordings or random.random() > _BLENDED_SHARE:
            return simulated
        real = to_frames(self._real_samples(stages, random))
        # Real waves come from several recorders, so each stage takes the simulated colour.
        colours = [_stage_means(_epoch_spectra(frames), stages) for frames in (simulated, real)]
        gain = moving_mean(np.log(colours[0] / colours[1]).T, 3).T
        share = (random.uniform(0.5, 1.5) + 0.25 * random.normal(size=_LEVELS)).clip(0, 1)
        # The student would learn by heart a stage that has only a few real epochs.
        used = self._recording_counts.sum(axis=0) > _PLENTY_EPOCHS * random.random(len(STAGES))
        share = (share @ _BETWEEN_LEVELS * used[stages, None]).clip(0, 1).astype(np.float32)
        real *= _by_second(np.sqrt(share * np.exp(gain)), 1)
        return real + simulated * _by_second(np.sqrt(1 - share), 1)

    def _real_samples(self, stages: Stages, random: Generator) -> Floats:
        """Real epochs of these stages. Each stage comes from one recording, in unbroken runs."""
        samples_uv = np.zeros((len(stages), EPOCH_SAMPLES), np.float32)
        runs = np.cumsum(np.diff(stages, prepend=-1) != 0)
        for stage in np.flatnonzero(self._recording_counts.any(axis=0)):
            night = self._recordings[_weighted(self._recording_counts[:, stage] ** 0.7, random)]
            epochs, at = (
                np.flatnonzero(night.usable_labels == stage),
                np.flatnonzero(stages == stage),
            )
            firsts = random.integers(len(epochs), size=runs[-1] + 1)
            samples_uv[at] = night.arrays["eeg"][epochs[(firsts[runs[at]] + at) % len(epochs)]]
        samples_uv = warp(samples_uv, random)
        return (samples_uv[:, ::-1] if random.random() < 0.3 else samples_uv).ravel()

    def _unbroken(self, epochs: int, random: Generator) -> tuple[Stages, Frames]:
        """A stretch of one recording at another speed."""
        counts = self._recording_counts
        night = self._recordings[_weighted(counts @ (0.35, 1, 1, 1, 1), random)]
        usable = np.flatnonzero(night.usable_labels >= 0)
        rows = usable[mirrored(random.integers(len(usable)) + np.arange(epochs), len(usable))]
        frames = to_frames(warp(night.arrays["eeg"][rows], random).ravel())
        slow_change = wander(len(frames), 200, random, _LEVELS) @ _BETWEEN_LEVELS
        return night.labels[rows], frames * np.exp(random.uniform(0, 0.12) * slow_change)


def _with_lapses(stages: Stages, random: Generator) -> Stages:
    """Some stretches get another stage's waves, so that waves and band powers can disagree."""
    stages = stages.copy()
    for _ in range(random.integers(-4, 6)):
        first = random.integers(len(stages))
        stretch = stages[first : first + round(log_uniform(2, 30, random))]
        stretch[:] = random.choice(_LAPSES)[stretch]
    return stages


def _with_other_contrast(frames: Frames, stages: Stages, random: Generator) -> Frames:
    """The stages differ by less than the table's do, or by more, band by band."""
    log_power = np.log(_stage_means(_epoch_spectra(frames), stages))
    contrast = moving_mean((log_power - log_power.mean(axis=0)).T, 5).T
    change = (random.uniform(-0.5, 0.2) + 0.25 * random.normal(size=_LEVELS)) @ _BETWEEN_LEVELS
    return frames * np.exp(_by_second(contrast * change / 2, 8))


def _follow(frames: Frames, table: ScoredNight, random: Generator) -> Frames:
    """Filter each epoch until its band powers and its bursts are like the table's."""
    stages = table.labels
    frames = frames * _bursts(table, random)
    variance, shares = (table.arrays[name][:] for name in ("wavelet_variance", "band_share"))
    power = variance @ np.divide(WAVELET_LENGTHS, EPOCH_SAMPLES)
    wanted = np.hstack([variance, shares * power[:, None]]) + 1e-6
    spectra = _epoch_spectra(frames)
    gain = np.zeros_like(spectra)
    for _ in range(3):
        gain += np.log(wanted / ((spectra * np.exp(gain)) @ _RESPONSES.T)) @ _CORRECTIONS

    # The tables are of Fpz-Cz. Following them only in part gives the look of other sites.
    by_stage, overall = _stage_means(gain, stages), gain.mean(axis=0)
    site = np.clip(random.uniform(0, 1.2), 0, 1)
    eyes = np.outer(np.isin(stages, (0, 4)), FREQUENCIES_HZ < 4) * random.uniform(0, 1 - site)
    gain = site * (by_stage - overall) + random.uniform(0.6, 1) * (gain - by_stage) * (1 - eyes)
    return frames * np.exp(_by_second(gain / 2, int(random.integers(4, 16))))


def _bursts(table: ScoredNight, random: Generator) -> Floats:
    """A gain for each second and frequency, uneven where the table's entropy is unusually low."""
    unevenness = np.log(WAVELET_LENGTHS) - table.arrays["wavelet_entropy"][:]
    excess = (unevenness - np.median(unevenness, axis=0) - 0.1).clip(0, 2)
    depth = np.repeat(np.sqrt(2 * excess), EPOCH_S, axis=0) * random.uniform(0.5, 1.1)
    seconds, step_s = len(depth), random.uniform(1.5, 4)
    change = 0.9 * wander(seconds, step_s, random) + 0.45 * wander(seconds, step_s, random, _LEVELS)
    return np.exp((depth * change).astype(np.float32) @ _BETWEEN_LEVELS / 2)


def _stage_means(rows: Floats, stages: Stages) -> Floats:
    """Each epoch's row, replaced by the mean of its stage's rows."""
    alike = (stages[:, None] == stages).astype(np.float32)
    return alike @ rows / alike.sum(axis=1, keepdims=True)


def _by_second(rows: np.ndarray, change_s: int) -> Floats:
    """From a row per epoch to a row per second, with changes that take `change_s`."""
    seconds = np.repeat(rows.astype(np.float32), EPOCH_S, axis=0)
    return moving_mean(seconds, change_s) if change_s > 1 else seconds


def warp(epochs_uv: Floats, random: Generator) -> Floats:
    """Each epoch faster or slower, so that its rhythms move. It is mirrored to fill its 30 s."""
    warped = resample(epochs_uv, random.choice(_WARPS), axis=1)
    first = random.integers(max(warped.shape[1] - EPOCH_SAMPLES, 0) + 1)
    return warped[:, mirrored(first + np.arange(EPOCH_SAMPLES), warped.shape[1])]


def _epoch_spectra(frames: Frames) -> Floats:
    power = frames.real**2 + frames.imag**2
    return power.reshape(-1, EPOCH_S, len(FREQUENCIES_HZ)).mean(axis=1) + np.float32(1e-9)


def _responses() -> Floats:
    """(descriptors, frequencies): from a spectrum to six wavelet variances and five band powers."""
    wavelet = pywt.Wavelet("db4")

    def power(taps: list[float], level: int) -> np.ndarray:
        turns = np.outer(FREQUENCIES_HZ * 2**level / RATE_HZ, np.arange(len(taps)))
        return np.abs(np.exp(2j * np.pi * turns) @ taps) ** 2

    passed = np.ones(len(FREQUENCIES_HZ))
    levels: list[np.ndarray] = []
    for level in range(_LEVELS - 1):
        levels.insert(0, passed * power(wavelet.dec_hi, level))
        passed = passed * power(wavelet.dec_lo, level)
    bands = [(low <= FREQUENCIES_HZ) & (high >= FREQUENCIES_HZ) for low, high in EEG_BANDS_HZ]
    return np.array([passed, *levels, *bands], dtype=np.float32) * np.float32(FREQUENCIES_HZ[1])


_RESPONSES = _responses()
_CORRECTIONS = moving_mean((_RESPONSES / _RESPONSES.max(axis=1, keepdims=True)).T ** 2, 3).T
_CORRECTIONS = _CORRECTIONS / _CORRECTIONS.sum(axis=0)


def _weighted(weights: np.ndarray, random: Generator) -> int:
    return int(random.choice(len(weights), p=weights / weights.sum()))


def mirrored(indices: np.ndarray, length: int) -> np.ndarray:
    """Indices past the end turn round."""
    return length - 1 - np.abs(indices % max(2 * length - 2, 1) - (length - 1))
