"""Read and write scorings (hypnograms) in the formats of other tools."""

from edgesleep.scorings.files import read_lights, read_scoring
from edgesleep.scorings.scoring import Aligned, NoStages, Scoring, align

__all__ = ["Aligned", "NoStages", "Scoring", "align", "read_lights", "read_scoring"]
