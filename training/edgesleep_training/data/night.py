"""One scored night, ready for a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgesleep.errors import EdgesleepError
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Ledger, Verdict
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep_training.data.disk_array import DiskArray, ZeroArray


class Unsuitable(EdgesleepError):
    """An undamaged night that is of no use here. In a folder of nights it is left out."""


class Unscored(Unsuitable):
    """No person has scored the night."""


class OtherFrontEnd(Unsuitable):
    """A cache or a table holds other arrays than those asked for."""


@dataclass(frozen=True)
class ScoredNight:
    """Consecutive epochs. Large `arrays` stay on disk: read them only by slices of epochs.

    A night is sent to each worker process, so such an array must pickle as a reference.
    """

    name: str
    subject: str
    arrays: Mapping[str, Floats | DiskArray | ZeroArray]  # the front end's, each (epochs, *shape)
    present: Floats  # (epochs, 2): 1 where the model remembers the EEG, and the EOG, in the end
    labels: NDArray[np.int64]  # (epochs,): a person's stages, -1 where there is none
    number: int | None = None  # 1 for the subject's first night
    fold: int | None = None  # where the data set fixes the folds
    credit: str = ""  # the data set, for the card of a model that learns from it
    first_epoch: int = 0  # in the recording, if the night was trimmed
    # A night without commands needs no verdicts, and keeps none. They may run past its end.
    verdicts: tuple[Verdict, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def usable_labels(self) -> NDArray[np.int64]:
        """The labels, without those of epochs whose EEG cannot be staged."""
        return np.where(self.present[:, 0] > 0, self.labels, -1)

    @property
    def lacks_spectrogram(self) -> bool:
        """Whether zeros stand in for it, as in a descriptor table that a joint model reads."""
        return any(isinstance(array, ZeroArray) for array in self.arrays.values())

    @property
    def restarts(self) -> list[int]:
        """The epochs at which a model's memory starts anew."""
        return [epoch for epoch in Ledger(self.verdicts).restarts if 0 < epoch < len(self)]

    def verdict(self, index: int) -> Verdict:
        """What the quality checks said when this epoch ended."""
        if index < len(self.verdicts):
            return self.verdicts[index]
        eeg, eog = self.present[index]
        return Verdict(index, Quality.OK if eeg else Quality.MISSING, bool(eog))

    def without_eog(self) -> "ScoredNight":
        return replace(
            self,
            present=self.present * np.array([1, 0], dtype=np.float32),
            verdicts=tuple(replace(verdict, eog_usable=False) for verdict in self.verdicts),
        )

    def excerpt(self, start: int, stop: int) -> "ScoredNight":
        """Some of the epochs, read into memory. Those that are not `present` count as missing."""
        return replace(
            self,
            arrays={name: np.array(array[start:stop]) for name, array in self.arrays.items()},
            present=self.present[start:stop],
            labels=self.labels[start:stop],
            first_epoch=self.first_epoch + start,
            verdicts=(),
        )


def stage_counts(nights: Sequence[ScoredNight]) -> NDArray[np.int64]:
    """(nights, stages): how many usable epochs have each label."""
    counts = [np.bincount(n.usable_labels + 1, minlength=len(STAGES) + 1)[1:] for n in nights]
    return np.reshape(counts, (-1, len(STAGES)))


def spread_over_stages(stages: NDArray[np.int64], most: int) -> list[int]:
    """Up to `most` epochs of each stage, evenly spaced through the night."""
    chosen: list[int] = []
    for label in range(len(STAGES)):
        epochs = np.flatnonzero(stages == label)
        count = min(most, len(epochs))
        chosen += [int(epochs[(2 * n + 1) * len(epochs) // (2 * count)]) for n in range(count)]
    return sorted(chosen)
