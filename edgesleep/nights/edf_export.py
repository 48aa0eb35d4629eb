"""A stored night as EDF+, for a scorer to open in their own program."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

import edfio
import numpy as np

from edgesleep.montage.derivations import Derivation
from edgesleep.nights.signal_log import Mask, masks_by_value
from edgesleep.nights.store import StoredNight
from edgesleep.nights.store.signal_file import StoredSignal
from edgesleep.runs import runs_of
from edgesleep.signals import Channel, Floats
from edgesleep.sources.units import microvolts_per
from edgesleep.stages import EPOCH_S

# EDF has 16 bits, too few for an electrode's offset. Without the offset, this gives 0.1 µV steps.
_LIMIT_UV = 3276.7
# Subtracting a moving mean of this length keeps slow waves, and shifts nothing in time.
_BASELINE_S = 4
_LABEL_LENGTH = 16


def as_edf(night: StoredNight) -> bytes:
    """The EEG and EOG as they were staged, then every other voltage that the night holds.

    Where other electrodes took over, the EEG is theirs, at its own level, and an annotation says
    so. The model's stages are left out, so that they cannot sway the scorer.
    """
    stored, log = night.required_signal(), night.signal_log()
    channels, epochs = log.channels, range(math.ceil(stored.duration_s / EPOCH_S))
    # The last part of an epoch has no entry, and follows the epoch before it.
    montages = [log.staged_from(max(min(index, len(log.ledger) - 1), 0)) for index in epochs]
    roles = {"EEG": (log.montage.eeg, [montage.eeg for montage in montages])}
    if eog := log.montage.eog:
        roles["EOG"] = (eog, [montage.eog or eog for montage in montages])

    signals: list[edfio.EdfSignal] = []
    annotations: list[edfio.EdfAnnotation] = []
    for role, (chosen, used) in roles.items():
        rate_hz = _rate_hz(stored, chosen)
        samples_uv = _spliced(stored, masks_by_value(used), rate_hz)
        signals.append(_edf_signal(samples_uv, rate_hz, _label(role, chosen, channels)))
        if role == "EEG":
            annotations += _gaps(samples_uv, rate_hz)
        for derivation, mask in masks_by_value(used, chosen).items():
            text = _printable(f"{role} from {derivation.describe(channels, '-')}")
            for start_s, stop_s in (EPOCH_S * runs_of(mask)).tolist():
                annotations.append(edfio.EdfAnnotation(start_s, stop_s - start_s, text))
    shown = [chosen for chosen, used in roles.values() if set(used) == {chosen}]
    for index, channel in enumerate(channels):
        is_voltage = not channel.unit or microvolts_per(channel.unit)
        alone = Derivation((index,))
        if (is_voltage or index in log.montage.electrodes) and alone not in shown:
            rate_hz, label = _rate_hz(stored, alone), _printable(channel.label) or str(index)
            samples_uv = _without_baseline(_derive(stored, alone), rate_hz)
            signals.append(_edf_signal(samples_uv, rate_hz, label))
    for switch, mark in night.lights().items():
        if mark.at_s is not None:
            annotations.append(edfio.EdfAnnotation(max(mark.at_s, 0), None, f"Lights {switch}"))

    start = night.info.start or datetime.min
    file = io.BytesIO()
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if 1985 <= start.year <= 2084 else None),
        starttime=start.time().replace(microsecond=0),
        data_record_duration=stored.encoding.layout.record_s,
        annotations=annotations,
    ).write(file)
    return file.getvalue()


def _edf_signal(samples_uv: np.ndarray, rate_hz: float, label: str) -> edfio.EdfSignal:
    return edfio.EdfSignal(
        np.nan_to_num(samples_uv).clip(-_LIMIT_UV, _LIMIT_UV),
        rate_hz,
        label=label[:_LABEL_LENGTH].strip(),
        physical_dimension="uV",
        physical_range=(-_LIMIT_UV, _LIMIT_UV),
        digital_range=(-32767, 32767),
        prefiltering="HP:0.1Hz",
    )


def _label(role: str, derivation: Derivation, channels: Sequence[Channel]) -> str:
    name = _printable(derivation.describe(channels, "-"))
    label = name if name.upper().startswith(role) else f"{role} {name}"
    return label if len(label) <= _LABEL_LENGTH else role


def _printable(label: str) -> str:
    return "".join(character if " " <= character <= "~" else "_" for character in label)


def _rate_hz(stored: StoredSignal, derivation: Derivation) -> float:
    layout = stored.encoding.layout
    return layout.counts[derivation.plus[0]] / layout.record_s


def _derive(stored: StoredSignal, derivation: Derivation) -> Floats:
    blocks = []
    for chunk in stored.read(derivation.electrodes):
        plus, minus = ([chunk[i] for i in side] for side in derivation.sides)
        blocks.append(np.mean(plus, axis=0) - (np.mean(minus, axis=0) if minus else 0))
    return np.concatenate(blocks)


def _spliced(stored: StoredSignal, masks: Mapping[Derivation, Mask], rate_hz: float) -> np.ndarray:
    """One signal from each derivation's epochs. Each has its own offset, so is filtered alone."""
    spliced_uv = np.full(round(stored.duration_s * rate_hz), np.nan)
    for derivation, mask in masks.items():
        samples_uv, own_hz = _derive(stored, derivation), _rate_hz(stored, derivation)
        for start_s, stop_s in (EPOCH_S * runs_of(mask)).tolist():
            part_uv = samples_uv[round(start_s * own_hz) : round(stop_s * own_hz)]
            place_uv = spliced_uv[round(start_s * rate_hz) : round(stop_s * rate_hz)]
            place_uv[:] = _resampled(_without_baseline(part_uv, own_hz), len(place_uv))
    return spliced_uv


def _resampled(samples_uv: np.ndarray, count: int) -> np.ndarray:
    """The same stretch in `count` samples, as a spare may have another rate. Gaps stay NaN."""
    if len(samples_uv) == count:
        return samples_uv
    spectrum = np.fft.rfft(np.nan_to_num(samples_uv), norm="forward")
    lost = np.isnan(samples_uv)[np.arange(count) * len(samples_uv) // count]
    return np.where(lost, np.nan, np.fft.irfft(spectrum, count, norm="forward"))


def _gaps(samples_uv: np.ndarray, rate_hz: float) -> Iterator[edfio.EdfAnnotation]:
    for first, end in runs_of(np.isnan(samples_uv)).tolist():
        if end - first >= rate_hz:
            yield edfio.EdfAnnotation(first / rate_hz, (end - first) / rate_hz, "No signal")


def _without_baseline(samples_uv: Floats, rate_hz: float) -> np.ndarray:
    """High-pass filtered at about 0.1 Hz, with NaN in the gaps."""
    half = round(_BASELINE_S * rate_hz / 2)

    def moving_sum(values: np.ndarray) -> np.ndarray:
        sums = np.pad(values, (half + 1, half)).cumsum(dtype=np.float64)
        return sums[2 * half + 1 :] - sums[: len(values)]

    known = np.isfinite(samples_uv)
    counts = np.maximum(moving_sum(known), 1)
    baseline_uv: np.ndarray = samples_uv
    for _ in range(2):  # one pass would leave a ripple of 20% among the slow waves
        baseline_uv = moving_sum(np.where(known, baseline_uv, 0)) / counts
    return np.where(known, samples_uv - baseline_uv, np.nan)
