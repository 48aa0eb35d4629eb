"""The public Python API: stage a file, or a stream of samples."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.running.night import RunningNight
from edgesleep.running.replay import Replay
from edgesleep.running.settings import ReplaySettings, SignalSettings
from edgesleep.signals import Channel
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline, Step
from edgesleep.status import Status, StatusBus

__all__ = ["Epoch", "Stager", "stage_file"]


def stage_file(
    path: str | os.PathLike[str],
    *,
    eeg: str | int | None = None,
    eog: str | int | None = None,
    unit: str | None = None,
    rate: float | None = None,
    model: str | os.PathLike[str] | None = None,
) -> list[Epoch]:
    """Stage each whole epoch of a recording, as `edgesleep replay` does with the same options.

    Anything that was assumed or repaired, and any reason to distrust the result, is a UserWarning.

    Args:
        path: A recording, or the folder of a stored night.
        eeg: The EEG channel: a label, an index from 0, or a derivation such as "C3-M2".
            By default it is chosen from the labels.
        eog: The EOG channel, given in the same way, or "none".
        unit: The true unit of the samples, if the file's is wrong: "V", "mV", "uV" or "nV".
        rate: The true sampling rate in Hz, if the file's is wrong or missing.
        model: An ONNX file that edgesleep wrote, or "robustsleepnet". By default, the shipped one.

    Returns:
        One Epoch per 30 s from the start of the recording. Unusable signal has the stage "?".

    Raises:
        EdgesleepError: The file, a channel or the model cannot be used.
    """
    settings = ReplaySettings(
        signal=SignalSettings(eeg=_spec(eeg), eog=_spec(eog), unit=unit, rate=rate),
    )
    replay, collected = Replay.open(Path(path), settings, load_model(model)), _EpochList()
    replay.on_warning = _warn
    summary = replay.play(None, None, collected)
    for note in (*replay.notes()[1:], *summary.advice()):
        warnings.warn(note, stacklevel=2)
    return collected.epochs


class Stager:
    """Stages a stream of evenly spaced samples in µV, as `edgesleep monitor` does.

    Args:
        rate_hz: The sampling rate, the same for all channels.
        labels: The name of each channel, in the order of the rows that `push` is given.
        eeg: The EEG channel: a label, an index from 0, or a derivation such as "L-R".
            By default it is chosen from the labels.
        eog: The EOG channel, given in the same way, or "none".
        model: An ONNX file that edgesleep wrote, or "robustsleepnet". By default, the shipped one.

    Raises:
        EdgesleepError: The rate, a channel or the model cannot be used.
    """

    def __init__(
        self,
        rate_hz: float,
        labels: Sequence[str] = ("EEG",),
        *,
        eeg: str | int | None = None,
        eog: str | int | None = None,
        model: str | os.PathLike[str] | None = None,
    ) -> None:
        names = [labels] if isinstance(labels, str) else labels
        self._channels = [Channel(str(name), float(rate_hz)) for name in names]
        montage = choose_montage(self._channels, _spec(eeg), _spec(eog), source="the stream")
        pipeline = Pipeline(self._channels, montage, load_model(model))
        self._night: RunningNight | None = RunningNight(pipeline, statuses=StatusBus(_warn))
        self._live: Epoch | None = None

    @property
    def live(self) -> Epoch | None:
        """The newest staged epoch. Its stage may change once its successor is known."""
        return self._live

    def push(self, samples: ArrayLike) -> list[Epoch]:
        """Take the next samples, and return the epochs that became final, oldest first.

        Args:
            samples: µV, with the shape (channels, n) for any n; one channel may have the shape
                (n,). Give NaN for samples that were lost, so that later epochs keep their times.
        """
        if self._night is None:
            raise EdgesleepError("This Stager is finished. Make a new one for another night.")
        if isinstance(samples, np.ma.MaskedArray):  # `asarray` would show what the mask hides
            samples = np.ma.filled(samples.astype(np.float32), np.nan)
        chunk = np.atleast_2d(np.asarray(samples, dtype=np.float32))
        if not chunk.size:  # as a pull that found nothing gives
            return []
        if chunk.ndim != 2 or len(chunk) != len(self._channels):
            raise EdgesleepError(
                f"Samples must have the shape ({len(self._channels)}, n), one row per label, "
                f"not {np.shape(samples)}."
            )
        steps = self._night.push(chunk)
        for step in steps:
            self._live = step.newest or self._live
        return _final_epochs(steps)

    def finish(self) -> list[Epoch]:
        """End the night, and return the epochs that were still waiting for a successor."""
        night, self._night = self._night, None
        return _final_epochs(night.close()) if night else []


class _EpochList(Listener):
    def __init__(self) -> None:
        self.epochs: list[Epoch] = []

    def on_epoch(self, epoch: Epoch) -> None:
        self.epochs.append(epoch)


def _warn(status: Status) -> None:
    if status.text:
        warnings.warn(status.text, stacklevel=2)


def _final_epochs(steps: Iterable[Step]) -> list[Epoch]:
    return [step.final for step in steps if step.final]


def _spec(choice: str | int | None) -> str | None:
    return None if choice is None else str(choice)
