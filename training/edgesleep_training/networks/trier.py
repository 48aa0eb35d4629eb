"""What TRIER's backbones share: raw EEG, and first layers that can start from templates."""

from torch import Tensor, nn

from edgesleep_training.networks.base import Arrays, Network

_TYPICAL_SD_UV = 20


class Convolution(nn.Sequential):
    """Convolution, batch norm and ReLU. The output is 1 / stride as long, rounded up."""

    def __init__(self, before: int, channels: int, taps: int, stride: int = 1) -> None:
        super().__init__(
            nn.ConstantPad1d((0, 1), 0) if taps % 2 == 0 else nn.Identity(),
            nn.Conv1d(before, channels, taps, stride, padding=(taps - 1) // 2, bias=False),
            nn.BatchNorm1d(channels),
            nn.ReLU(inplace=True),
        )


class FirstLayer(nn.Module):
    """A first convolution and its pool.

    A template must be tried at every sample, so with templates the pool takes on the stride.
    """

    templates: Tensor  # (filters, taps) as pre-training left them; zero without it

    def __init__(self, filters: int, taps: int, *, stride: int, pool: int, templates: bool) -> None:
        super().__init__()
        self.convolution = Convolution(1, filters, taps, 1 if templates else stride)
        self.pool = nn.MaxPool1d(pool * stride if templates else pool, ceil_mode=True)
        self.register_buffer("templates", self.filters.new_zeros(filters, taps))

    @property
    def filters(self) -> Tensor:
        """(filters, taps)"""
        return self.get_parameter("convolution.1.weight")[:, 0]

    def start_from(self, templates: Tensor) -> None:
        self.templates.copy_(templates.detach())
        self.filters.detach().copy_(self.templates)

    def forward(self, samples: Tensor) -> Tensor:
        """(batch, samples) to (batch, filters, samples / (stride * pool)), rounded up."""
        return self.pool(self.convolution(samples[:, None]))


class TrierBackbone(Network):
    """A network on the raw EEG whose first layers can start from TRIER's templates.

    Departures from Lee, Hwang and Lee (2020), for every backbone:
    - No scaling by the night's quartiles, which lie in the future. The paper scales all its data
      but Sleep-EDF.
    - The paper gives no schedule: see the recipe.
    - Layer sizes follow public implementations, and not each backbone's own paper.
    """

    context_epochs = 1
    lookahead_epochs = 0
    roles = inputs = ("eeg",)

    def first_layers(self) -> list[FirstLayer]:
        return [module for module in self.modules() if isinstance(module, FirstLayer)]

    def first_filters(self) -> list[Tensor]:
        return [layer.filters for layer in self.first_layers()]

    def first_templates(self) -> list[Tensor]:
        return [layer.templates for layer in self.first_layers()]

    def eeg(self, arrays: Arrays) -> Tensor:
        """(batch, epochs, samples), unscaled as in the paper but for one constant."""
        return arrays["eeg"] / _TYPICAL_SD_UV
