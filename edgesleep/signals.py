"""What sources hand to the pipeline, and the types of the arrays that all packages share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Labels = NDArray[np.int64]  # one for each epoch: its index in STAGES, or -1 for no stage

# `chunk[i]` holds channel i's next samples: µV on an even grid, NaN where they are missing.
# Either a (channels, samples) array, or a mapping that holds only the channels asked for.
Chunk = Floats | Mapping[int, Floats]


@dataclass(frozen=True)
class Channel:
    label: str
    rate_hz: float
    unit: str = "uV"  # as the source declares it; chunks are in µV regardless
    rails_uv: tuple[float, float] | None = None  # the lowest and highest value it can carry
    flat: bool = False  # the source knows that it holds no signal, as with an input that is off
    step_uv: float = 0.0  # between neighbouring values that it can carry; 0 if not known
