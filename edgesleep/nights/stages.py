"""A stored night's stages as a scoring, for the commands that take either."""

from pathlib import Path

from edgesleep.nights.store import StoredNight
from edgesleep.scorings.scoring import OUR_MODEL, NoStages, Scoring


def stored_scoring(folder: Path) -> Scoring:
    """The model's stages, under a person's corrections."""
    night = StoredNight(folder)
    labels, corrected = night.labels(), night.corrections()
    if not len(labels):
        raise NoStages(f"{night.name} has no whole epoch yet. Choose a longer night.")
    models = ("" if epoch in corrected else OUR_MODEL for epoch in range(len(labels)))
    return Scoring.of_epochs(night.name, labels, models, night.info.start)
