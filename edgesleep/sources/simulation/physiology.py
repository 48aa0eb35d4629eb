"""The background EEG of each stage, and the events that a scorer looks for.

`stages` has one entry per second. Each tuple of five numbers is in the order W, N1, N2, N3, REM.
The student's training nights depend on the order in which random numbers are drawn here.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from edgesleep.signals import Floats
from edgesleep.sources.simulation.sleeper import SimulatedSleeper
from edgesleep.sources.simulation.waves import (
    FREQUENCIES_HZ,
    RATE_HZ,
    Frames,
    bell,
    between,
    event_times_s,
    moving_mean,
    peak,
    place,
    to_frames,
    to_samples,
    wander,
)

Stages = NDArray[np.int64]

_KNOTS_HZ = (0.3, 1, 2, 4, 7, 10, 14, 20, 30, 50)
_BACKGROUND_UV2_PER_HZ = (
    (45, 24, 9, 3.6, 2.2, 1.7, 1.0, 0.75, 0.45, 0.25),
    (55, 35, 15, 6.0, 3.2, 1.7, 0.8, 0.42, 0.17, 0.07),
    (80, 70, 30, 9.5, 3.8, 1.8, 0.75, 0.2, 0.07, 0.03),
    (250, 300, 100, 19, 5.2, 2.1, 0.65, 0.13, 0.05, 0.025),
    (40, 30, 15, 6.2, 2.8, 1.2, 0.48, 0.29, 0.1, 0.028),
)
_BETWEEN_KNOTS = between(_KNOTS_HZ)
_N2_UV2_PER_HZ = np.exp(np.log(_BACKGROUND_UV2_PER_HZ[2]) @ _BETWEEN_KNOTS)
_EVENT_S = np.arange(-2 * RATE_HZ, 2 * RATE_HZ, dtype=np.float32) / RATE_HZ
_MUSCLE = (FREQUENCIES_HZ**2 / (FREQUENCIES_HZ**2 + 20**2) + 0.05).astype(np.float32)


# How each stage's waves come and go. A depth is the SD of a change in ln power. The values are
# fitted so that steady stretches look right to the teachers and have the spread of real ones.
TEXTURE = {
    "subsecond_depth": (0.3, 0.4, 0.33, 0.2, 0.25),
    "slow_wave_coupling": (0.2, 0.3, 0.44, 0.05, 0.26),
    "low_depth_2s": (0.3, 0.35, 0.48, 0.26, 0.36),
    "middle_depth_2s": (0.3, 0.4, 0.33, 0.13, 0.55),
    "high_depth_2s": (0.3, 0.25, 0.15, 0.1, 0.13),
    "common_depth_2s": (0.3, 0.3, 0.24, 0.08, 0.1),
    "depth_8s": (0.3, 0.22, 0.11, 0.055, 0.16),
    "depth_1min": (0.2, 0.15, 0.065, 0.055, 0.065),
    "alpha": (1, 0.1, 0.015, 0.015, 0.06),
    "theta": (0.1, 0.35, 0.3, 0.17, 0.25),
    "sawtooth": (0, 0.2, 0, 0, 1.2),
    "slow_spindles": (0, 0.05, 0.5, 0.65, 0),
    "beta": (0.3, 0.3, 0.07, 0.015, 0.8),
    "spindles_per_min": (0, 0.2, 7, 20, 0.01),
    "spindle_clustering": (0, 0.6, 0.7, 0.12, 0),
    "spindle_uv": (10, 10, 18, 14, 10),
    "spindle_width_s": (0.3, 0.3, 0.35, 0.25, 0.3),
    "vertex_waves_per_min": (0, 1, 0.9, 0.8, 0.3),
    "k_complexes_per_min": (0, 0.05, 2.0, 2, 0),
    "slow_waves_per_min": (0, 0, 0.7, 42, 0),
    "slow_wave_uv": (50, 50, 52, 80, 48),
    "muscle_tone": (1, 0.2, 0.06, 0.03, 0.012),
    "twitches_per_min": (1.5, 0.4, 0.04, 0.015, 0.5),
}


def eeg(stages: Stages, sleeper: SimulatedSleeper) -> Frames:
    """The EEG of these stages, without eye movements."""
    seconds, random = len(stages), sleeper.random
    power = _background(stages, sleeper) * (1 + sleeper.rhythm_gain * _rhythms(stages, sleeper))
    waves_uv = to_samples(sleeper.noise(power + muscle_power(stages, sleeper), seconds))
    slow_uv = _slow_waves(stages, sleeper)
    # All faster waves swell together, within a second and on top of each slow wave.
    depth = _by_stage(TEXTURE["subsecond_depth"], stages, sleeper, spread=0.45)
    coupling = _by_stage(TEXTURE["slow_wave_coupling"], stages, sleeper, spread=0.65)
    swell = depth * wander(10 * seconds, 6, random).reshape(seconds, -1)
    swell += coupling * np.tanh(np.abs(slow_uv[::10]) / 30).reshape(seconds, -1) * 3
    waves_uv *= moving_mean(np.repeat(np.exp(swell.ravel() / 2), RATE_HZ // 10), RATE_HZ // 10)
    return to_frames(waves_uv + slow_uv + _spindles(stages, sleeper) + _bursts(stages, sleeper))


def alpha(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """(seconds, frequencies): the alpha rhythm's power, as a multiple of the background's."""
    seconds, random = len(stages), sleeper.random
    height = _by_stage(TEXTURE["alpha"], stages, sleeper, spread=1.1)
    eyes_closed = 1 / (1 + np.exp(-2 * wander(seconds, 150, random) - sleeper.normal(1.5, 1.5)))
    bursts = np.exp(0.7 * wander(seconds, 1.5, random) + 0.5 * wander(seconds, 9, random) - 0.3)
    slowing_hz = 0.7 * (stages > 0)[:, None] + 0.25 * wander(seconds, 20, random)
    centre_hz, width_hz = sleeper.normal(9.8, 0.9) - slowing_hz, sleeper.uniform(0.5, 1.2)
    shape = peak(centre_hz, width_hz) + sleeper.uniform(0, 0.12) * peak(2 * centre_hz, 2.0)
    return sleeper.log_uniform(1.5, 25) * height * eyes_closed * bursts * shape


def muscle_power(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """(seconds, frequencies) in µV²/Hz: tone that changes with posture, and twitches."""
    seconds, random = len(stages), sleeper.random
    tone = _by_stage(TEXTURE["muscle_tone"], stages, sleeper, spread=0.8)
    unrest = np.where(stages == 0, 1.0, 0.25)[:, None].astype(np.float32)
    change = 0.7 * wander(seconds, 400, random) + unrest * wander(seconds, 12, random)
    twitches = np.zeros((seconds, 1), np.float32)
    at_s = event_times_s(np.take(TEXTURE["twitches_per_min"], stages), random)
    twitches[at_s.astype(int), 0] = np.exp(random.normal(1.5, 1.2, len(at_s)))
    level = tone * np.exp(change) + moving_mean(twitches, 1 + sleeper.count(3))
    return sleeper.log_uniform(0.03, 1.5) * level * _MUSCLE


def eye_movements(stages: Stages, sleeper: SimulatedSleeper) -> Frames:
    """Saccades, blinks and slow rolling, as a horizontal EOG records them."""
    seconds, random = len(stages), sleeper.random
    spells = np.exp(1.2 * wander(seconds, 25, random) + 0.6 * wander(seconds, 200, random))[:, 0]
    rates = np.take((sleeper.log_uniform(2, 25), 0.15, 0, 0, sleeper.log_uniform(2, 12)), stages)
    at_s = event_times_s(np.minimum(0.6 * rates * spells, 50), random)
    rise = 1 / (1 + np.exp(-np.clip((_EVENT_S + 1.5) / _each(0.025, 0.3, at_s, random), -30, 30)))
    fall = np.exp(-np.maximum(_EVENT_S + 1.5, 0) / _each(0.5, 0.3, at_s, random))
    saccades = rise * fall * (2 - _EVENT_S) / 3.5 * random.normal(0, 120, (len(at_s), 1))
    samples_uv = place(saccades, at_s, seconds)

    at_s = event_times_s((stages == 0) * sleeper.log_uniform(0.5, 15) * spells.clip(max=3), random)
    blinks = bell(_EVENT_S / _each(0.08, 0.25, at_s, random)) * _each(60, 0.4, at_s, random)
    samples_uv += place(blinks, at_s, seconds)

    rolling = _by_stage((700, 1200, 25, 0, 250), stages, sleeper, spread=1.1)
    rolling = rolling * np.exp(wander(seconds, 30, random)) / (1 + (FREQUENCIES_HZ / 0.4) ** 4)
    return to_frames(samples_uv) + sleeper.noise(rolling, seconds)


def with_eog(eeg: Frames, stages: Stages, sleeper: SimulatedSleeper) -> tuple[Frames, Frames]:
    """The EEG and an EOG. Each picks up some of the other, and the EOG also nearby EEG."""
    eyes = sleeper.eye_gain * eye_movements(stages, sleeper)
    level = eeg.real**2 + eeg.imag**2
    nearby = sleeper.noise((level + moving_mean(level, 9)) / 2, len(eeg))
    same = sleeper.uniform(0.3, 0.95)
    frontal = 1 + sleeper.uniform(0, 1) / (1 + FREQUENCIES_HZ / 3)
    leak = (same * eeg + np.sqrt(1 - same**2) * nearby) * frontal * sleeper.log_uniform(0.25, 0.8)
    muscle = sleeper.noise(muscle_power(stages, sleeper), len(eeg))
    eog = (eyes * sleeper.log_uniform(0.4, 1.5) + leak + muscle).astype(np.complex64)
    return eeg + eyes * sleeper.log_uniform(0.02, 0.3), eog


def _background(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """Stages blend into each other, and each band waxes and wanes on several time scales."""
    seconds, knots, random = len(stages), len(_KNOTS_HZ), sleeper.random
    typical = np.log(_BACKGROUND_UV2_PER_HZ)
    contrast = sleeper.uniform(0.7, 1.2) + 0.12 * sleeper.deviations(knots)
    own = typical[2] + contrast * (typical - typical[2]) + 0.12 * sleeper.deviations(*typical.shape)
    log_power = moving_mean((own + 0.25 * sleeper.deviations(knots))[stages], 8)
    unrest = sleeper.uniform(0.7, 1.25)

    def depth(name: str) -> Floats:
        return unrest * _by_stage(TEXTURE[name], stages, sleeper, spread=0.4)

    for name, group in (("low", slice(3)), ("middle", slice(3, 6)), ("high", slice(6, 10))):
        own = wander(seconds, 2, random, group.stop - (group.start or 0))
        log_power[:, group] += depth(f"{name}_depth_2s") * (0.7 * own + wander(seconds, 2, random))
    log_power += depth("common_depth_2s") * wander(seconds, 2, random)
    for name, step_s in (("depth_8s", 8), ("depth_1min", 60)):
        own = wander(seconds, step_s, random, knots)
        log_power += depth(name) * (0.7 * own + 0.7 * wander(seconds, step_s, random))
    return np.exp(log_power @ _BETWEEN_KNOTS)


def _rhythms(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """Power in peaks, as a multiple of the background's."""
    total = alpha(stages, sleeper) * (sleeper.uniform(0, 1) < 0.85)
    rhythms = [
        (sleeper.uniform(5, 7.5), 1.1, TEXTURE["theta"], 2, 0.8),
        (sleeper.uniform(2.5, 4), 1.0, TEXTURE["sawtooth"], 4, 1.1),
        (sleeper.uniform(9.5, 12), 1.0, TEXTURE["slow_spindles"], 1.5, 0.9),
        (sleeper.uniform(17, 25), 3.0, TEXTURE["beta"], sleeper.uniform(3, 10), 0.8),
    ]
    for _ in range(sleeper.count(4)):
        centre_hz, step_s = sleeper.log_uniform(0.7, 28), sleeper.log_uniform(0.7, 15)
        width_hz = sleeper.log_uniform(0.5, 1 + centre_hz / 4)
        rhythms.append((centre_hz, width_hz, (0.3,) * 5, step_s, sleeper.uniform(0.5, 1.2)))
    for centre_hz, width_hz, heights, step_s, depth in rhythms:
        bursts = np.exp(depth * wander(len(stages), step_s, sleeper.random) - depth**2 / 2)
        height = sleeper.log_uniform(0.3, 3) * _by_stage(heights, stages, sleeper, spread=0.65)
        total += height * bursts * peak(centre_hz, width_hz)
    return total


def _spindles(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """Bursts of narrow-band noise: in clusters in N2, and small but every few seconds in N3.

    That regularity is how the teachers know a long run of N3, which has no contrast to go by.
    """
    seconds, random = len(stages), sleeper.random
    per_minute = _by_stage(TEXTURE["spindles_per_min"], stages, sleeper, spread=0.4)
    per_minute *= np.where(stages == 3, 1, sleeper.log_uniform(0.5, 1.6))[:, None]
    clusters = _by_stage(TEXTURE["spindle_clustering"], stages, sleeper, spread=0.65)
    clusters = np.exp(clusters * wander(seconds, 25, random))
    expected = np.cumsum((per_minute * clusters).clip(max=40) / 60)
    regularity = sleeper.uniform(12, 40)  # the shape of the intervals' gamma distribution
    intervals = random.gamma(regularity, 1 / regularity, int(expected[-1]) + 1)
    at_s = np.interp(intervals.cumsum(), expected, np.arange(seconds))

    in_stage = stages[at_s.astype(int), None]
    size_uv = _each(sleeper.log_uniform(0.6, 1.5), 0.3, at_s, random)
    size_uv *= np.take(TEXTURE["spindle_uv"], in_stage)
    width_s = _each(1, 0.3, at_s, random)
    width_s *= np.take(TEXTURE["spindle_width_s"], in_stage)
    envelopes = size_uv * bell(_EVENT_S / width_s)
    band = peak(sleeper.normal(12.9, 0.7), sleeper.uniform(0.6, 1.5))
    carrier = to_samples(sleeper.noise(band, seconds))
    return place(envelopes, at_s, seconds) * carrier / (2**0.5 * carrier.std())


def _bursts(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """Up to two kinds of burst, in any band and at any rate."""
    seconds, random = len(stages), sleeper.random
    samples_uv = np.zeros(seconds * RATE_HZ, np.float32)
    for _ in range(sleeper.count(2)):
        centre_hz = sleeper.log_uniform(2, 25)
        band = peak(centre_hz, sleeper.log_uniform(0.6, 1 + centre_hz / 2)) * _N2_UV2_PER_HZ
        per_minute = _by_stage((3,) * 5, stages, sleeper, spread=1)
        at_s = event_times_s(per_minute[:, 0] * np.exp(wander(seconds, 20, random)[:, 0]), random)
        widths_s = _each(sleeper.log_uniform(0.1, 0.6), 0.3, at_s, random)
        envelopes = _each(sleeper.log_uniform(1, 3), 0.4, at_s, random) * bell(_EVENT_S / widths_s)
        samples_uv += place(envelopes, at_s, seconds) * to_samples(sleeper.noise(band, seconds))
    return samples_uv


def _slow_waves(stages: Stages, sleeper: SimulatedSleeper) -> Floats:
    """Vertex waves, K-complexes and the slow waves of N3: one shape, in three sizes."""
    samples_uv, random = np.zeros(len(stages) * RATE_HZ, np.float32), sleeper.random
    size_uv = sleeper.log_uniform(0.65, 1.5) * np.take(TEXTURE["slow_wave_uv"], stages)
    for name, width_s, share in (
        ("vertex_waves_per_min", 0.07, 0.5),
        ("k_complexes_per_min", 0.15, 1.0),
        ("slow_waves_per_min", 0.19, 0.7),
    ):
        trains = np.exp(0.6 * wander(len(stages), 8, random))[:, 0]
        rates = sleeper.log_uniform(0.5, 1.7) * np.take(TEXTURE[name], stages) * trains
        at_s = event_times_s(rates, random)
        time = _EVENT_S / _each(width_s, 0.25, at_s, random)
        shape = 0.55 * bell(time / 1.5 - 1.5) + 0.2 * bell(time + 2) - bell(time * 1.2)
        waves = shape * size_uv[at_s.astype(int), None] * _each(share, 0.35, at_s, random)
        samples_uv += place(waves, at_s, len(stages))
    return samples_uv


def _by_stage(
    values: ArrayLike, stages: Stages, sleeper: SimulatedSleeper, spread: float
) -> Floats:
    """(seconds, 1): this sleeper's own version of a value for each stage."""
    own = np.multiply(values, np.exp(spread * sleeper.deviations(5)))
    return moving_mean(own[stages, None], 5).clip(min=0)


def _each(typical: float, spread: float, events: np.ndarray, random: Generator) -> Floats:
    """(events, 1), log-normal."""
    return typical * np.exp(spread * random.standard_normal((len(events), 1), dtype=np.float32))
