"""The qualities that a signal can have, and the checks that need only its raw samples."""

from enum import Enum

import numpy as np

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.signals import Channel, Floats

# Sleep EEG has an SD of 2 µV in the ear to 100 µV on the scalp; movement reaches a millivolt.
PLAUSIBLE_SD_UV = (0.15, 3000.0)

_MAX_LOST_SHARE = 0.2
_MAX_FLAT_SHARE = 0.15
_MAX_RAILED_SHARE = 0.3
_MAX_HUM_UV = 25.0
_COARSE_STEP_UV = 4.0
_ADS1299_RAIL_UV = 187_500.0  # OpenBCI's boards at their default gain


class Quality(str, Enum):
    """The state of one electrode or derivation over one epoch. It prints as its value."""

    OK = "ok"
    MOVEMENT = "movement"  # staged from the seconds around a movement
    SUSPECT = "suspect"  # staged, but it may not be EEG: nothing acts on it
    WARM_UP = "warm-up"  # of staged epochs only: the model has seen little of the night
    SOME_HUM = "some-hum"  # of electrodes only: more hum than EEG, which the filters still remove
    MISSING = "missing"
    FLAT = "flat"
    RAILED = "railed"
    TOO_SMALL = "too-small"
    TOO_LARGE = "too-large"
    TOO_COARSE = "too-coarse"
    HUM = "hum"
    NOISE = "noise"
    POPS = "pops"
    MUSCLE = "muscle"
    HEARTBEAT = "heartbeat"
    MODEL_FAULT = "model-fault"  # of staged epochs only: the model gave no finite answer

    def __str__(self) -> str:
        return self.value

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def label(self) -> str:
        """Its name on a screen or in a sentence."""
        return self.value.replace("-", " ")

    @property
    def usable(self) -> bool:
        """Does a signal of this quality get a stage?"""
        return self in _USABLE


_USABLE = frozenset(
    {Quality.OK, Quality.MOVEMENT, Quality.SUSPECT, Quality.WARM_UP, Quality.SOME_HUM}
)

# What an electrode gives once it has come off. These may take minutes to recognise.
NOT_EEG = frozenset({Quality.HUM, Quality.NOISE, Quality.POPS, Quality.MUSCLE, Quality.HEARTBEAT})


def judge_raw(raw_uv: Floats, channel: Channel) -> Quality:
    """Faults of one electrode over at least a second of signal. A few lost samples are none."""
    known = np.isfinite(raw_uv)
    if np.count_nonzero(known) < (1 - _MAX_LOST_SHARE) * len(raw_uv):
        return Quality.MISSING
    raw_uv = raw_uv[known]
    seconds = _whole_seconds(raw_uv, channel.rate_hz)
    low, high = raw_uv.min(), raw_uv.max()
    if low == high:
        return Quality.RAILED if _at_a_rail(float(low), channel) else Quality.FLAT
    held = seconds.min(axis=1) == seconds.max(axis=1)
    if np.count_nonzero(held) > _MAX_FLAT_SHARE * len(seconds):
        held_uv = float(np.median(seconds[held, 0]))
        return Quality.RAILED if _at_a_rail(held_uv, channel) else Quality.FLAT
    # A signal that keeps meeting its own extremes is clipped, whatever range was declared.
    clipped = np.count_nonzero((raw_uv == low) | (raw_uv == high))
    return Quality.RAILED if clipped > _MAX_RAILED_SHARE * len(raw_uv) else Quality.OK


def is_plainly_sound(epochs_uv: Floats) -> list[bool]:
    """For each row: is it whole, and sure to pass `judge_raw`? This is far quicker than that."""
    low, high = epochs_uv.min(axis=1, keepdims=True), epochs_uv.max(axis=1, keepdims=True)
    stuck = (epochs_uv == low) | (epochs_uv == high)
    stuck[:, 1:] |= epochs_uv[:, 1:] == epochs_uv[:, :-1]
    limit = 0.9 * _MAX_FLAT_SHARE * epochs_uv.shape[1]
    whole = (np.isfinite(low) & np.isfinite(high))[:, 0].tolist()
    return [ok and np.count_nonzero(row) < limit for ok, row in zip(whole, stuck, strict=True)]


def judge_scale(amplitude_uv: float, slope_uv: float, channel: Channel) -> Quality:
    """Faults of scale, from the RMS of the conditioned signal and of its slope."""
    if amplitude_uv == 0:  # two electrodes are bridged
        return Quality.FLAT
    if amplitude_uv < PLAUSIBLE_SD_UV[0]:
        return Quality.TOO_SMALL
    if not amplitude_uv <= PLAUSIBLE_SD_UV[1]:  # also if it is NaN
        return Quality.TOO_LARGE
    return Quality.TOO_COARSE if is_too_coarse(slope_uv, channel) else Quality.OK


def has_some_hum(hum_uv: float, rest_uv: float) -> bool:
    """Hum that shows a poor contact. Both are RMS values."""
    return hum_uv > max(_MAX_HUM_UV, rest_uv)


def is_too_coarse(slope_uv: float, channel: Channel) -> bool:
    """Does rounding to a file's steps make half of the power in the conditioned signal's slope?"""
    rounding_uv2 = channel.step_uv**2 / 6 * min(1, RATE_HZ / channel.rate_hz)
    return channel.step_uv >= _COARSE_STEP_UV and slope_uv**2 < 2 * rounding_uv2


def _whole_seconds(raw_uv: Floats, rate_hz: float) -> Floats:
    length = min(max(int(rate_hz), 2), len(raw_uv))  # a single sample would always be flat
    return raw_uv[: len(raw_uv) // length * length].reshape(-1, length)


def _at_a_rail(value_uv: float, channel: Channel) -> bool:
    low, high = channel.rails_uv or (-_ADS1299_RAIL_UV, _ADS1299_RAIL_UV)
    margin_uv = 0.001 * (high - low)
    return not low + margin_uv < value_uv < high - margin_uv
