"""The sensitivity maps of Vilamala, Madsen and Hansen (2017), for any network on spectrograms.

A stage's map is the mean absolute gradient of the loss over its epochs (their equation 1).
It is divided by its maximum, where the paper scales from its minimum to its maximum.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgesleep.dsp.frontends import spectrogram
from edgesleep.dsp.frontends.dual_stft import HIGH, LOW
from edgesleep.dsp.frontends.multitaper import EEG_FREQUENCIES_HZ, EOG_FREQUENCIES_HZ
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S, STAGES
from edgesleep.staging.card import Card
from edgesleep_training.evaluation.text import counted
from edgesleep_training.explanations.gradients import IMAGE, Gradient, most_confident
from edgesleep_training.plotting import ASIDE, STAGE_COLOURS, drawing


@dataclass(frozen=True)
class Plane:
    """A network's input, as (frequencies, times) from 0 Hz up, across the whole context."""

    title: str
    top_hz: float
    lay_out: Callable[[Floats], Floats]


def _side_by_side(epochs: Floats) -> Floats:
    return epochs.reshape(-1, epochs.shape[-1]).T


PLANES = {
    IMAGE: Plane("EEG", EEG_FREQUENCIES_HZ[-1], lambda rgb: rgb.sum(axis=0)[::-1]),
    "eeg_spectrogram": Plane("EEG", EEG_FREQUENCIES_HZ[-1], _side_by_side),
    "eog_spectrogram": Plane("EOG", EOG_FREQUENCIES_HZ[-1], _side_by_side),
    "eeg_log_spectrogram": Plane("EEG", spectrogram.EEG_FREQUENCIES_HZ[-1], _side_by_side),
    "eeg_log_eigenspectrum": Plane(
        "EEG, first taper", spectrogram.EEG_FREQUENCIES_HZ[-1], _side_by_side
    ),
    "eog_log_spectrogram": Plane("EOG", spectrogram.EOG_FREQUENCIES_HZ[-1], _side_by_side),
    "high": Plane("EEG", HIGH.frequencies_hz[-1], lambda pages: _side_by_side(pages[:, 0])),
    "low": Plane("Slow EEG", LOW.frequencies_hz[-1], lambda pages: _side_by_side(pages[:, 0])),
}


@dataclass(frozen=True)
class Sensitivity:
    """The maps of one stage."""

    example: Gradient  # the stage's best classified epoch
    epochs: int
    maps: Mapping[str, Floats]  # by input, laid out by its Plane, with a highest value of 1

    @property
    def peak_hz(self) -> float:
        """The frequency to which the first map is most sensitive, over all its times."""
        name, image = next(iter(self.maps.items()))
        return float(np.linspace(0, PLANES[name].top_hz, len(image))[image.sum(axis=1).argmax()])


def sensitivity_maps(found: Iterable[Gradient]) -> list[Sensitivity]:
    stages: dict[str, Sensitivity] = {}
    for gradient in found:
        before = stages.get(gradient.stage, Sensitivity(gradient, 0, {}))
        sums = {
            name: PLANES[name].lay_out(np.abs(derivatives)) + before.maps.get(name, 0)
            for name, derivatives in gradient.derivatives.items()
        }
        (example,) = most_confident([before.example, gradient])
        stages[gradient.stage] = Sensitivity(example, before.epochs + 1, sums)
    return [
        Sensitivity(s.example, s.epochs, {name: m / (m.max() or 1) for name, m in s.maps.items()})
        for s in (stages[stage] for stage in STAGES if stage in stages)
    ]


def plot_sensitivity(stages: list[Sensitivity], card: Card, title: str, path: Path) -> None:
    """One column per stage: its example on top, and below it a map for each input that matters."""
    first, *others = stages[0].maps
    names = [first, *(name for name in others if any(s.maps[name].any() for s in stages))]
    rows = [(first, _examples(stages, first), "viridis")]
    rows += [(name, [stage.maps[name] for stage in stages], "magma") for name in names]
    end_s = (card.lookahead_epochs + 1) * EPOCH_S
    start_s = end_s - card.context_epochs * EPOCH_S

    with drawing(path, title, (max(2.9 * len(stages), 7) + 0.8, 2.5 * len(rows) + 0.7)) as figure:
        grid = figure.subplots(len(rows), len(stages), squeeze=False, sharex=True, sharey="row")
        for row, (name, pictures, colours) in zip(grid, rows, strict=True):
            row[0].set_ylabel(f"{PLANES[name].title}, Hz")
            extent = (start_s, end_s, 0, PLANES[name].top_hz)
            layout = {"origin": "lower", "aspect": "auto", "extent": extent, "vmin": 0, "vmax": 1}
            for axes, picture in zip(row, pictures, strict=True):
                shown = axes.imshow(picture, colours, **layout)
                for edge_s in (0, EPOCH_S):
                    axes.axvline(edge_s, color="white", linewidth=0.7, linestyle=":")
        for column, stage in zip(grid.T, stages, strict=True):
            example = stage.example
            column[0].set_title(example.stage, color=STAGE_COLOURS[example.stage], fontsize=12)
            column[0].set_title(f"epoch {example.epoch}", loc="right", **ASIDE)
            column[1].set_title(f"mean of {counted(stage.epochs, 'epoch')}", loc="right", **ASIDE)
            column[-1].set(xlabel="Seconds", xticks=range(start_s, end_s + 1, EPOCH_S))
        figure.colorbar(shown, ax=grid[1:], label="Sensitivity", pad=0.01, aspect=30)


def _examples(stages: list[Sensitivity], name: str) -> list[Floats]:
    """What the network saw, from 0 to 1 on one scale for all stages."""
    seen = [stage.example.inputs[name] for stage in stages]
    if name == IMAGE:
        return [rgb.transpose(1, 2, 0)[::-1] for rgb in seen]
    pictures = np.array([PLANES[name].lay_out(epochs) for epochs in seen])
    low, high = np.quantile(pictures, [0.03, 0.999])
    return list((pictures - low) / (high - low))
