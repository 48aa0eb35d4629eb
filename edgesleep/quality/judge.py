"""Is this signal EEG? One judge follows one electrode or derivation through a night.

Gross faults are known at once. Plain noise takes minutes to tell from steady sleep, so a judgement
also says how many earlier epochs it rejects. docs/signal-quality.md gives the margins.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from statistics import fmean, median

from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS
from edgesleep.quality.measures import Measures

_SHORT, _LONG = 8, 20  # epochs over which a signal must hold still: 4 and 10 minutes
_REFERENCE_EPOCHS = 120  # the night's level is that of its last good hour
_TRUSTED_EPOCHS = 480
_SETTLED_EPOCHS = 10

# `_spectral_variability`, `_eeg_score` and a mean `level_variance` are 1 in noise.
# In EEG they are mostly 2 to 10.
_STILL_BELOW = 1.15  # noise stays under this most of the time
_NOISE_BELOW = 1.45  # and under this nearly always
_EEG_ABOVE = 2.2
_EPOCH_NOISE_BELOW, _EPOCH_EEG_ABOVE = 1.8, 2.5  # a single epoch says much less
UNLIKE_ABOVE = 2.2  # a distance between spectra; two epochs of one noise are 1 apart

# An outlier's amplitude, and that times its slope, against the night's. N3 stays under both.
_OUTLIER_AMPLITUDE, _OUTLIER_PRODUCT = 4.0, 20.0
_OUTLIER_EITHER = 15.0
# In a night's first 20 minutes, a smaller fall shows that the electrodes were still being fitted.
_FITTING_EPOCHS, _FITTING_PRODUCT = 40, 8.0

_GROSS_HUM_UV = 1000.0
_HUM_OVER_REST = 5.0
# How alike heartbeats are: 0.9 where they are five times the EEG's SD, and 0.97 at ten times.
_BEATS_AT_ONCE, _BEATS_LASTING, _BEATS_IF_NEW, _BEATS_ABSENT = 0.985, 0.965, 0.9, 0.85


@dataclass(frozen=True, slots=True)
class HistoryUpdate:
    """What the newest epoch shows about the signal's history. `judge_block` makes it commands."""

    outlier: bool = False  # it is staged, but a model must not remember it
    rejected_before: int = 0  # the number of earlier epochs that had its fault already
    restart: int = 0  # the level has changed for good, and has lasted for this many epochs


NO_UPDATE = HistoryUpdate()

Judgement = tuple[Quality, HistoryUpdate]


class Judge:
    """Gives each epoch of one signal its quality, from its measures and those before it.

    An `eye` is judged more mildly: an EOG is still for long, and then moves a hundredfold.
    """

    def __init__(self, *, eye: bool = False) -> None:
        self.eye = eye
        self._run: deque[Measures] = deque(maxlen=MAX_REVISED_EPOCHS)  # since the last change
        self._measured: deque[bool] = deque(maxlen=MAX_REVISED_EPOCHS)  # or failed the raw checks
        self._good: deque[Measures] = deque(maxlen=_REFERENCE_EPOCHS)
        self._trusted: deque[Measures] = deque(maxlen=_TRUSTED_EPOCHS)  # good, and never suspect
        self._level_uv: tuple[float, float] | None = None
        self._level_age = 0
        self._fault: Quality | None = None
        self._outliers = 0  # in a row; negative if they are too small
        self._suspects = 0  # in a row

    @property
    def level_uv(self) -> tuple[float, float] | None:
        """The median amplitude and slope of the good epochs. It is renewed every few epochs."""
        if self._good and self._level_age > min(len(self._good) // 4, _LONG):
            amplitudes_uv = [epoch.amplitude_uv for epoch in self._good]
            self._level_uv = median(amplitudes_uv), median([e.slope_uv for e in self._good])
            self._level_age = 0
        return self._level_uv if self._good else None

    def forget(self, epochs: int) -> None:
        """Drop what was learned from the newest epochs, and any fault seen in them."""
        self._unlearn(self._last(epochs))
        self._run.clear()
        self._fault, self._outliers, self._suspects = None, 0, 0

    def __call__(self, epoch: Measures | Quality) -> Judgement:
        """Judge the next epoch. One that failed the raw checks comes as its quality."""
        self._measured.append(not isinstance(epoch, Quality))
        if isinstance(epoch, Quality):
            # A loose electrode may rail now and then, so only a long break ends a run.
            if not self._fault and not any(islice(reversed(self._measured), _SHORT)):
                self.forget(0)
            return epoch, NO_UPDATE
        side = self._side(epoch)
        if self._fault and self._has_recovered(epoch, side):
            self._fault = None
            if side <= 0:  # otherwise the run shows that the new level has lasted
                self.forget(0)
        self._run.append(epoch)
        in_a_row = abs(self._outliers) + 1 if self._outliers * side > 0 else 1
        self._outliers = side * min(in_a_row, len(self._run))
        if self._fault:
            return self._fault, NO_UPDATE

        could_be_noise = _could_be_noise(epoch)
        if found := self._find_heartbeat() or self._find_noise(could_be_noise):
            self._fault, epochs = found
            self._run = deque(reversed(self._last(epochs)), MAX_REVISED_EPOCHS)
            self._unlearn(self._run)
            return self._fault, HistoryUpdate(rejected_before=self._span(epochs) - 1)
        if side and not self.eye:
            return self._judge_outlier()
        suspect = self._is_suspect(epoch, could_be_noise) and not self.eye
        self._suspects = self._suspects + 1 if suspect else 0
        self._good.append(epoch)
        self._level_age += 1
        if not suspect:
            self._trusted.append(epoch)
        return Quality.SUSPECT if suspect else Quality.OK, NO_UPDATE

    def _last(self, count: int) -> list[Measures]:
        """The newest epochs of the run, newest first."""
        return list(islice(reversed(self._run), count))

    def _span(self, count: int) -> int:
        """How many epochs the newest `count` of the run take up, with the breaks among them."""
        ages = [age for age, measured in enumerate(reversed(self._measured)) if measured]
        return ages[:count][-1] + 1

    def _unlearn(self, epochs: Collection[Measures]) -> None:
        for learned in (self._good, self._trusted):
            while learned and any(learned[-1] is epoch for epoch in epochs):
                learned.pop()
                self._level_age = _REFERENCE_EPOCHS

    def _side(self, epoch: Measures) -> int:
        """1 for an epoch far above the night's level, -1 for one far below it, or else 0."""
        if not (level_uv := self.level_uv):
            return 0
        amplitude, slope = epoch.amplitude_uv / level_uv[0], epoch.slope_uv / level_uv[1]
        product = _FITTING_PRODUCT if len(self._good) <= _FITTING_EPOCHS else _OUTLIER_PRODUCT
        return is_far_above(amplitude, slope) - is_far_above(1 / amplitude, 1 / slope, product)

    def _is_suspect(self, epoch: Measures, could_be_noise: bool) -> bool:
        if epoch.beat_likeness > _BEATS_IF_NEW and epoch.beat_likeness > self._beat_limit():
            return True
        if len(self._good) < _SHORT + _SETTLED_EPOCHS:
            return _epoch_score(epoch) < _NOISE_BELOW and epoch.level_variance < _NOISE_BELOW
        if could_be_noise and self._suspects > 1:
            return True
        doubted = could_be_noise or (self._suspects > 0 and _epoch_score(epoch) < _EPOCH_EEG_ABOVE)
        return doubted and not self._is_familiar(epoch)

    def _is_familiar(self, epoch: Measures, skipped: int = _SHORT) -> bool:
        """Has the night's EEG had such a spectrum before the newest few epochs?"""
        earlier = islice(reversed(self._trusted), skipped, None)
        return any(math.dist(epoch.spectrum, other.spectrum) < UNLIKE_ABOVE for other in earlier)

    def _are_new(self, epochs: Sequence[Measures]) -> bool:
        """Are most of these, the newest epochs, unlike the EEG before them?"""
        if len(self._good) < len(epochs) + _SETTLED_EPOCHS:
            return False
        skipped = len(epochs) + 1
        return sum(self._is_familiar(epoch, skipped) for epoch in epochs) <= len(epochs) // 4

    def _beat_limit(self) -> float:
        """A heartbeat that was always in the EEG has to be stronger to count than a new one."""
        before = [epoch.beat_likeness for epoch in self._good][:-_SHORT]
        is_new = len(before) >= _SHORT and median(before) < 0.6
        return _BEATS_IF_NEW if is_new else _BEATS_LASTING

    def _find_heartbeat(self) -> tuple[Quality, int] | None:
        if (newest := self._run[-1].beat_likeness) < _BEATS_IF_NEW:
            return None
        beating = takewhile(lambda epoch: epoch.beat_likeness > _BEATS_ABSENT, reversed(self._run))
        likeness = [epoch.beat_likeness for epoch in beating]
        limit = self._beat_limit()
        lasting = len(likeness) >= 3 and fmean(likeness[:4]) > limit
        if lasting and limit == _BEATS_LASTING:
            lasting = _peak_prominence(self._last(min(len(likeness), _SHORT))) < _EEG_ABOVE
        return (Quality.HEARTBEAT, len(likeness)) if lasting or newest > _BEATS_AT_ONCE else None

    def _find_noise(self, could_be_noise: bool) -> tuple[Quality, int] | None:
        """The fault, and for how many epochs it has lasted."""
        newest = self._run[-1]
        hums = newest.hum_uv > _HUM_OVER_REST * newest.amplitude_uv
        fault = Quality.HUM if hums else Quality.NOISE
        if could_be_noise:
            if (hums and newest.hum_uv > _GROSS_HUM_UV) or self._has_gone_quiet():
                return fault, 1
            if self._outliers >= 2 and _eeg_score(self._last(2)) < _NOISE_BELOW:
                return fault, self._outliers
        if (
            self._outliers >= _SHORT
            and not self.eye
            and _peak_prominence(self._last(_SHORT)) < _EEG_ABOVE
        ):
            return fault, self._outliers
        # A test signal or a counter may vary within an epoch, but repeats from one to the next.
        repeats = len(self._run) > 1 and math.dist(newest.detail, self._run[-2].detail) < 0.3
        if (could_be_noise or repeats) and (epochs := self._epochs_held_still()):
            return fault, self._reach_back(epochs)
        return None

    def _has_gone_quiet(self) -> bool:
        return self._outliers < 0 and not self.eye and len(self._good) > _FITTING_EPOCHS

    def _epochs_held_still(self) -> int:
        """The length of the newest stretch, short or long, that is noise. Zero if neither is."""
        short = self._last(_SHORT)
        if len(short) < _SHORT or (variability := _spectral_variability(short)) > _EEG_ABOVE:
            return 0
        if not self.eye:
            score, level_variance = _eeg_score(short), _level_variance(short)
            if score < _NOISE_BELOW and level_variance < _STILL_BELOW:
                return _SHORT
            # Quiet wake can be as smooth as noise that swells, and steady sleep nearly as still as
            # noise with a peak. So also require a spectrum that this night has not had.
            still = variability < _STILL_BELOW and level_variance < _STILL_BELOW
            if (score < _NOISE_BELOW or still) and self._are_new(short):
                return _SHORT
            if score < _STILL_BELOW and len(self._good) < _SHORT + _SETTLED_EPOCHS:
                return _SHORT
        if len(long := self._last(_LONG)) < _LONG:
            return 0
        score, still = (
            _eeg_score(long),
            max(_level_variance(long), _spectral_variability(long)) < _STILL_BELOW,
        )
        if still and (score < _NOISE_BELOW or not self.eye):
            return _LONG
        if self.eye or score > _NOISE_BELOW:
            return 0
        return _LONG if score < _STILL_BELOW or self._are_new(long) else 0

    def _reach_back(self, epochs: int) -> int:
        """For how long the noise has lasted. A stretch that passed for it may start with EEG."""
        known = self._last(epochs := epochs * 3 // 4)
        for epoch in islice(reversed(self._run), epochs, None):
            if _is_unlike(epoch, known) or epoch.variation > _EPOCH_EEG_ABOVE:
                break
            epochs += 1
        return epochs

    def _has_recovered(self, epoch: Measures, side: int) -> bool:
        recent = [epoch, *self._last(_SHORT - 1)]
        if self._fault is Quality.HEARTBEAT:
            weak = max(other.beat_likeness for other in recent[:3]) < self._beat_limit()
            return epoch.beat_likeness < _BEATS_ABSENT or (weak and _has_rhythms(recent))
        if side > 0 and not self.eye:
            return _has_rhythms(recent)
        changed = _is_unlike(epoch, self._run)  # to EEG, or to another artefact
        if changed and (self._is_familiar(epoch, 0) or not _could_be_noise(epoch)):
            return True
        varies = len(recent) == _SHORT and _spectral_variability(recent) > _NOISE_BELOW
        return varies and _eeg_score(recent) > _EEG_ABOVE

    def _judge_outlier(self) -> Judgement:
        """Outliers that last and look like EEG are the new level, as after a change of gain."""
        epochs = abs(self._outliers)
        after_fitting = self._outliers < 0 and len(self._good) <= _FITTING_EPOCHS
        if epochs < (2 if after_fitting else _SHORT + 2):
            return Quality.SUSPECT, HistoryUpdate(outlier=True)
        self._good.clear()
        self._good.extend(reversed(self._last(epochs)))
        self._level_age, self._outliers = _REFERENCE_EPOCHS, 0
        return Quality.OK, HistoryUpdate(restart=self._span(epochs))


def is_far_above(amplitude: float, slope: float, product: float = _OUTLIER_PRODUCT) -> bool:
    """Do these ratios of one level to another lie beyond what the stages of sleep explain?"""
    both = amplitude > _OUTLIER_AMPLITUDE and amplitude * slope > product
    return both or max(amplitude, slope) > _OUTLIER_EITHER


def _is_unlike(epoch: Measures, others: Collection[Measures]) -> bool:
    """A change of level alone has to be larger to count: noise may swell and fade."""
    shape = min(math.dist(epoch.shape, other.shape) for other in others)
    spectrum = min(math.dist(epoch.spectrum, other.spectrum) for other in others)
    return max(shape, spectrum / 3) > UNLIKE_ABOVE


def _epoch_score(epoch: Measures) -> float:
    return epoch.variation * math.hypot(*epoch.peaks) ** 0.7


def _could_be_noise(epoch: Measures) -> bool:
    is_still = epoch.variation < _NOISE_BELOW and epoch.level_variance < _STILL_BELOW
    return is_still or _epoch_score(epoch) < _EPOCH_NOISE_BELOW


def _eeg_score(epochs: Sequence[Measures]) -> float:
    return _spectral_variability(epochs) * math.sqrt(_peak_prominence(epochs))


def _level_variance(epochs: Sequence[Measures]) -> float:
    return sum([epoch.level_variance for epoch in epochs]) / len(epochs)


def _spectral_variability(epochs: Sequence[Measures]) -> float:
    """How much the spectrum's shape changes, within these epochs and from one to the next."""
    details = [epoch.detail for epoch in epochs]
    steps = sum(step * step for step in map(math.dist, details, details[1:])) / (len(epochs) - 1)
    return sum([epoch.variation for epoch in epochs]) / len(epochs) * steps**0.4


def _peak_prominence(epochs: Sequence[Measures]) -> float:
    """How far their mean spectrum lies from a smooth curve. Noise gives 1."""
    totals = map(sum, zip(*(epoch.peaks for epoch in epochs), strict=True))
    return math.hypot(*totals) / math.sqrt(len(epochs))


def _has_rhythms(epochs: Sequence[Measures]) -> bool:
    enough = len(epochs) >= _SHORT
    return (
        enough
        and _spectral_variability(epochs) > _NOISE_BELOW
        and _peak_prominence(epochs) > _EEG_ABOVE
    )
