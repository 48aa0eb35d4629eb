"""RobustSleepNet, by Guillot and Thorey (IEEE TNSRE, 2021): a stager for any montage.

Departures from the paper: it runs live, on the last 21 epochs. A lost epoch is left out of that
window, and a lost EOG out of its epoch. Zeros in their place would cost much accuracy.
"""

import hashlib
import io
import tarfile
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

from edgesleep.dsp.frontends.robustsleepnet import BINS, FRAMES
from edgesleep.errors import EdgesleepError
from edgesleep_training.networks.base import Arrays, Network, Scores, windows

# The makers' seven models, by folder name, with the SHA-256 of each one's best_model.gz.
SHA256 = {
    "0dfcee73-055a-4c4d-929c-8fdf630e14f1": (
        "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a"
    ),
    "415fe39c-0729-41b6-bf8a-a04570042f5c": (
        "e92df6faeb56fe36367918a1330a2edb648aa0ad8cbac7d67a59b02f941d4189"
    ),
    "8f1969fa-0f79-426e-aaa5-7ab3a076a215": (
        "5326139c6d03a5c3e1bfc6f508975ae1904e9456df8a808fcd23611c9a786586"
    ),
    "a2eb4aed-90de-4968-8535-a424588c0dfa": (
        "e79d91595e25feece64348a1e3ca537529e0a3a28a5eaecfacfdb5ed68a13eb0"
    ),
    "be685bd5-eaab-4c22-b2e6-c487ecc8773c": (
        "ba5c89d648257526f6f80cdc0f7bee00964bb02c9e3a0355f2ebefac683620e1"
    ),
    "e5844e92-6b9b-4033-8362-2f139c7bab0e": (
        "97d86e0c2c1dd6628205a5ea5727800124b9bb60d3978acf8e87d702f491c3b1"
    ),
    "fdbd193a-0408-4fc8-9a6a-a18351459512": (
        "07ed101eb18e0bff0d72f5f547e261edc5cc4bf7c7de41fe1d5d7f9d96c4a9f7"
    ),
}
FEATURES = 50  # of an epoch

_OUR_NAMES = {
    "encoder_eeg.encoder.filter_reduction": "filters",
    "encoder_eeg.encoder.channel_attention.attention_": "channel_attentions.",
    "encoder_eeg.encoder.gru": "frame_gru",
    "reducer_eeg.reduction": "reduction",
    "reducer_eeg.attention": "frame_attention",
    "sequence_encoder.encoder": "blocks",
}
_EPOCHS_AT_ONCE = 256  # so that the GRU's gates stay in a CPU's cache
_SATURATING = 1e4  # takes a softmax or a sigmoid to exactly 0 or 1


class _Attention(nn.Module):
    """A learnt weighted mean: (..., count, width) to (..., width)."""

    def __init__(self, width: int, context_width: int) -> None:
        super().__init__()
        self.context_matrix = nn.Linear(width, context_width)
        self.context_vector = nn.Linear(context_width, 1, bias=False)

    def forward(self, vectors: Tensor, bias: Tensor | float = 0.0) -> Tensor:
        scores = self.context_vector(self.context_matrix(vectors).tanh()) + bias
        return (scores.softmax(dim=-2) * vectors).sum(dim=-2)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(width, 50, batch_first=True, bidirectional=True)
        self.residual_connection = nn.Linear(width, 100)

    def forward(self, epochs: Tensor, lost: Tensor) -> Tensor:
        """`lost` is one more input, which holds the update gate shut: the GRU skips that epoch."""
        shut = epochs.new_tensor([0, _SATURATING, 0]).repeat_interleave(self.gru.hidden_size)
        marked = torch.cat([epochs, lost], dim=2)
        outputs = _run_gru(self.gru, marked, lambda matrix: torch.cat([matrix, shut[:, None]], 1))
        return (outputs + self.residual_connection(epochs)) / 2


class RobustSleepNet(Network):
    context_epochs = 21
    inputs = ("log_stft",)

    def __init__(self) -> None:
        super().__init__()
        self.filters = nn.Linear(BINS, 32)
        self.channel_attentions = nn.ModuleList(_Attention(32, 30) for _ in range(4))
        self.frame_gru = nn.GRU(4 * 32, 64, batch_first=True, bidirectional=True)
        self.reduction = nn.Linear(2 * 64, FEATURES)
        self.frame_attention = _Attention(FEATURES, 25)
        self.blocks = nn.ModuleList([_Block(FEATURES), _Block(100)])
        self.classifier = nn.Linear(100, 5)

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> Scores:
        # An exported graph must have both channels, whatever the example held.
        channels = 2 if torch.jit.is_tracing() or arrays["present"][..., 1].any() else 1
        spectrogram, present = (
            windows(arrays[name][:, :, :channels], self.context_epochs).flatten(0, 1)
            for name in ("log_stft", "present")
        )
        logits = self.classify(standardise(spectrogram, present), present)
        logits = logits.reshape(int(arrays["present"].shape[0]), -1, *map(int, logits.shape[1:]))
        return Scores(final=logits[:, :, -2], live=logits[:, :, -1])

    def classify(self, spectrogram: Tensor, present: Tensor | None = None) -> Tensor:
        """A standardised (batch, epochs, channels, bins, frames) to (batch, epochs, 5) logits.

        `present` is (batch, epochs, channels). An epoch without its first channel is lost.
        """
        lost = spectrogram.new_zeros(spectrogram.shape[:3]) if present is None else 1 - present
        return self.logits(self.features(spectrogram, lost), lost)

    def features(self, spectrogram: Tensor, lost: Tensor) -> Tensor:
        """(batch, epochs, FEATURES): what it sees in each epoch, before it looks at the others."""
        flat, flat_lost = spectrogram.flatten(0, 1), lost.flatten(0, 1)
        parts = (slice(at, at + _EPOCHS_AT_ONCE) for at in range(0, len(flat), _EPOCHS_AT_ONCE))
        epochs = torch.cat([self._encode(flat[part], flat_lost[part]) for part in parts])
        return epochs.reshape(*map(int, spectrogram.shape[:2]), -1)

    def logits(self, features: Tensor, lost: Tensor) -> Tensor:
        for block in self.blocks:
            features = block(features, lost[:, :, :1])
        return self.classifier(features)

    def _encode(self, epochs: Tensor, lost: Tensor) -> Tensor:
        channels = self.filters(epochs.permute(0, 3, 1, 2))  # (epochs, frames, channels, 32)
        if channels.shape[2] == 1:
            # Each attention would return that channel, so the GRU's four input matrices add up.
            frames = _run_gru(
                self.frame_gru,
                channels[:, :, 0],
                lambda matrix: matrix.unflatten(1, (4, -1)).sum(1),
            )
        else:
            bias = -_SATURATING * lost[:, None, :, None]
            mixed = [attend(channels, bias) for attend in self.channel_attentions]
            frames = self.frame_gru(torch.cat(mixed, dim=-1))[0]
        return self.frame_attention(self.reduction(frames))


def _run_gru(gru: nn.GRU, inputs: Tensor, change: Callable[[Tensor], Tensor]) -> Tensor:
    """The outputs of a bidirectional GRU, with a change to its two input matrices."""
    weights = [
        change(weight) if name.startswith("weight_ih") else weight
        for name, weight in gru.named_parameters()
    ]
    start = inputs.new_zeros(2, len(inputs), gru.hidden_size)
    # The flags: biases, layers, dropout, training, bidirectional, batch first.
    return torch.gru(inputs, start, weights, True, 1, 0.0, gru.training, True, True)[0]


def standardise(spectrogram: Tensor, present: Tensor | None = None) -> Tensor:
    """Each channel's bins, by their mean and SD over the epochs in which it is present."""
    if present is None:
        present = spectrogram.new_ones(spectrogram.shape[:3])
    counted = present[..., None, None]
    frames = (FRAMES * counted.sum(dim=1, keepdim=True)).clamp(min=FRAMES)

    def total(values: Tensor) -> Tensor:
        return (values.sum(dim=4, keepdim=True) * counted).sum(dim=1, keepdim=True)

    centred = spectrogram - total(spectrogram) / frames
    variance = total(centred * centred) / (frames - 1)
    return centred * (counted / (variance + 1e-12).sqrt())


def read_published(path: Path) -> RobustSleepNet:
    """One of the makers' `best_model.gz` files, which is a plain tar despite its name."""
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() not in SHA256.values():
        raise EdgesleepError(
            f"{path} is not one of RobustSleepNet's published files: its SHA-256 is wrong. "
            "Download them again with: edgesleep fetch robustsleepnet"
        )
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        member = archive.extractfile("state.torch")
        assert member is not None
        weights = torch.load(io.BytesIO(member.read()), map_location="cpu", weights_only=True)
    for theirs, ours in _OUR_NAMES.items():
        weights = {name.replace(theirs, ours): weight for name, weight in weights.items()}
    network = RobustSleepNet()
    network.load_state_dict(weights)
    return network.eval()
