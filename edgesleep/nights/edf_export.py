"""A stored night as EDF+, for a scorer to open in their own program."""

import io
from collections.abc import Iterator
from datetime import datetime

import edfio
import numpy as np

from edgesleep.montage.derivations import Derivation
from edgesleep.nights.store import StoredNight
from edgesleep.signals import Floats
from edgesleep.sources.units import microvolts_per

# EDF has 16 bits, too few for an electrode's offset. Without the offset, this gives 0.1 µV steps.
_LIMIT_UV = 3276.7
# Subtracting a moving mean of this length keeps slow waves, and shifts nothing in time.
_BASELINE_S = 4
_LABEL_LENGTH = 16


def as_edf(night: StoredNight) -> bytes:
    """The EEG and EOG as they were staged, then every other voltage that the night holds.

    The model's stages are left out, so that they cannot sway the scorer.
    """
    layout = night.required_signal().encoding.layout
    signals: list[edfio.EdfSignal] = []
    annotations: list[edfio.EdfAnnotation] = []
    for label, derivation in _derivations(night):
        samples_uv = _derive(night, derivation)
        rate_hz = layout.counts[derivation.plus[0]] / layout.record_s
        if not signals:
            annotations += _gaps(samples_uv, rate_hz)
        signals.append(
            edfio.EdfSignal(
                _without_baseline(samples_uv, rate_hz).clip(-_LIMIT_UV, _LIMIT_UV),
                rate_hz,
                label=label[:_LABEL_LENGTH].strip(),
                physical_dimension="uV",
                physical_range=(-_LIMIT_UV, _LIMIT_UV),
                digital_range=(-32767, 32767),
                prefiltering="HP:0.1Hz",
            )
        )
    for switch, mark in night.lights().items():
        if mark.at_s is not None:
            annotations.append(edfio.EdfAnnotation(max(mark.at_s, 0), None, f"Lights {switch}"))

    start = night.info.start or datetime.min
    file = io.BytesIO()
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if 1985 <= start.year <= 2084 else None),
        starttime=start.time().replace(microsecond=0),
        data_record_duration=layout.record_s,
        annotations=annotations,
    ).write(file)
    return file.getvalue()


def _derivations(night: StoredNight) -> Iterator[tuple[str, Derivation]]:
    channels, montage = night.info.channels, night.info.montage
    staged = {"EEG": montage.eeg, **({"EOG": montage.eog} if montage.eog else {})}
    for role, derivation in staged.items():
        name = _printable(derivation.describe(channels).replace(" - ", "-"))
        label = name if name.upper().startswith(role) else f"{role} {name}"
        yield label if len(label) <= _LABEL_LENGTH else role, derivation
    for index, channel in enumerate(channels):
        is_voltage = index in montage.electrodes or not channel.unit or microvolts_per(channel.unit)
        if is_voltage and Derivation((index,)) not in staged.values():
            yield _printable(channel.label) or str(index), Derivation((index,))


def _printable(label: str) -> str:
    return "".join(character if " " <= character <= "~" else "_" for character in label)


def _derive(night: StoredNight, derivation: Derivation) -> Floats:
    blocks = []
    for chunk in night.required_signal().read(derivation.electrodes):
        plus, minus = ([chunk[i] for i in side] for side in (derivation.plus, derivation.minus))
        blocks.append(np.mean(plus, axis=0) - (np.mean(minus, axis=0) if minus else 0))
    return np.concatenate(blocks)


def _runs(mask: np.ndarray) -> np.ndarray:
    """(runs, 2): the first index of each run of True, and the index after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _gaps(samples_uv: Floats, rate_hz: float) -> Iterator[edfio.EdfAnnotation]:
    for first, end in _runs(np.isnan(samples_uv)).tolist():
        if end - first >= rate_hz:
            yield edfio.EdfAnnotation(first / rate_hz, (end - first) / rate_hz, "No signal")


def _without_baseline(samples_uv: Floats, rate_hz: float) -> np.ndarray:
    """High-pass filtered at about 0.1 Hz, with zeros in the gaps."""
    half = round(_BASELINE_S * rate_hz / 2)

    def moving_sum(values: np.ndarray) -> np.ndarray:
        sums = np.pad(values, (half + 1, half)).cumsum(dtype=np.float64)
        return sums[2 * half + 1 :] - sums[: len(values)]

    known = np.isfinite(samples_uv)
    counts = np.maximum(moving_sum(known), 1)
    baseline_uv: np.ndarray = samples_uv
    for _ in range(2):  # one pass would leave a ripple of 20% among the slow waves
        baseline_uv = moving_sum(np.where(known, baseline_uv, 0)) / counts
    return np.where(known, samples_uv - baseline_uv, 0)
