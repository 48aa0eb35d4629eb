"""SeqSleepNet (Phan et al. 2019), with the weights that PhysioEx published: the second teacher.

It reads the absolute spectrum, so it errs elsewhere than RobustSleepNet does. For the same reason
it needs EEG of a usual size, and is not offered as a model to users.
"""

import hashlib
import io
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.errors import EdgesleepError
from edgesleep.progress import progress_bar
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.model_files import fetched_model
from edgesleep_training.data.download import download

CREDIT = (
    "SeqSleepNet (Phan et al. 2019), as trained by Guido Gagliardi and others for PhysioEx "
    "(MIT licence)"
)
FILE_NAME = "seqsleepnet-EEG-L=21-test_acc=0.864.ckpt"
SHA256 = "31ba275153f61df9f282bbe7d0ce28dde4a8228fd79dfac0112878379e99b888"
WINDOW_EPOCHS = 21

_FFT_SAMPLES = 256
_FREQUENCIES_HZ = np.fft.rfftfreq(_FFT_SAMPLES, 1 / RATE_HZ)
_BAND_PASS = signal.firwin(101, (0.3, 40), pass_zero=False, fs=RATE_HZ)
_WINDOW = signal.get_window("hamming", 2 * RATE_HZ).astype(np.float32)
# The makers did not publish their scaling. This is that of a night of central EEG (ucddb018).
_SCALING = {  # Hz: the mean and the SD in dB
    0: (5.0, 22.4),
    0.4: (26.3, 15.7),
    0.8: (28.1, 15.6),
    1.2: (26.3, 15.1),
    2: (22.1, 14.4),
    4: (16.4, 12.1),
    7: (8.4, 11.8),
    9: (7.6, 12.9),
    13: (4.1, 13.2),
    15: (3.6, 13.4),
    20: (-6.0, 13.8),
    30: (-17.7, 17.4),
    38.7: (-22.3, 18.0),
    39.5: (-31.4, 18.7),
    40.2: (-48.8, 18.3),
    41: (-74.8, 16.0),
    41.8: (-78.6, 15.0),
    43: (-80.0, 15.6),
    50: (-90.9, 20.7),
}
_OUR_NAMES = {
    "nn.epoch_encoder.F2_filtbank.W": "filter_weights",
    "nn.epoch_encoder.F2_filtbank.S": "filter_shapes",
    "nn.epoch_encoder.F2_birnn": "frame_lstm",
    "nn.epoch_encoder.F2_attention.W_omega": "attention_weight",
    "nn.epoch_encoder.F2_attention.b_omega": "attention_bias",
    "nn.epoch_encoder.F2_attention.u_omega": "attention_context",
    "nn.sequence_encoder.LSTM": "epoch_gru",
    "nn.sequence_encoder.clf": "classifier",
}


def decibel_spectrogram(epochs_uv: Floats) -> Floats:
    """From (epochs, 3000) consecutive samples to the makers' (epochs, 29, 129) spectrogram."""
    both_ways = np.convolve(_BAND_PASS, _BAND_PASS).astype(np.float32)
    filtered_uv = signal.oaconvolve(epochs_uv.ravel(), both_ways, "same").reshape(epochs_uv.shape)
    *_, density = signal.spectrogram(
        filtered_uv, RATE_HZ, _WINDOW, noverlap=RATE_HZ, nfft=_FFT_SAMPLES
    )
    return 20 * np.log10(density.swapaxes(1, 2) + np.float32(2.2e-16))


def standardised(spectrogram_db: Floats) -> Floats:
    mean_db, sd_db = (
        np.interp(_FREQUENCIES_HZ, list(_SCALING), column)
        for column in zip(*_SCALING.values(), strict=True)
    )
    return ((spectrogram_db - mean_db) / sd_db).astype(np.float32)


class SeqSleepNet(nn.Module):
    """A filter bank, an LSTM with attention over an epoch's frames, and a GRU over the epochs."""

    def __init__(self) -> None:
        super().__init__()
        bins, filters, width, attention = len(_FREQUENCIES_HZ), 32, 128, 32
        self.filter_weights = nn.Parameter(torch.zeros(1, bins, filters))
        self.filter_shapes = nn.Parameter(torch.zeros(1, bins, filters))
        self.frame_lstm = nn.LSTM(filters, width // 2, batch_first=True, bidirectional=True)
        self.attention_weight = nn.Parameter(torch.zeros(width, attention))
        self.attention_bias = nn.Parameter(torch.zeros(attention))
        self.attention_context = nn.Parameter(torch.zeros(attention))
        self.epoch_gru = nn.GRU(width, width // 2, batch_first=True, bidirectional=True)
        self.classifier = nn.Linear(width, len(STAGES))

    def features(self, spectrogram: Tensor) -> Tensor:
        """From (epochs, frames, bins) to (epochs, 128). Each depends on its own epoch alone."""
        frames, _ = self.frame_lstm(
            spectrogram @ (self.filter_weights.sigmoid() * self.filter_shapes)
        )
        scores = (
            frames @ self.attention_weight + self.attention_bias
        ).tanh() @ self.attention_context
        return (scores.softmax(dim=1)[..., None] * frames).sum(dim=1)

    def logits(self, features: Tensor) -> Tensor:
        """From (windows, epochs, 128) to (windows, epochs, stages)."""
        return self.classifier(self.epoch_gru(features)[0])


def fetched_weights() -> Path:
    """Where `edgesleep fetch seqsleepnet` keeps the makers' file."""
    return fetched_model().parent / "seqsleepnet" / FILE_NAME


def fetch_seqsleepnet(folder_url: str) -> Path:
    """Download the makers' file, unless it is there already."""
    path = fetched_weights()
    with progress_bar("Downloading", 1) as bar:
        download(f"{folder_url.rstrip('/')}/{quote(FILE_NAME)}", path, SHA256, partial(bar, 0))
    return path


def read_seqsleepnet(path: Path) -> SeqSleepNet:
    """The network in the makers' file, which is opened only if it has the pinned sum."""
    if not path.is_file():
        raise EdgesleepError(
            "SeqSleepNet is not on this computer yet. Run: edgesleep fetch seqsleepnet"
        )
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise EdgesleepError(
            f"{path} is not SeqSleepNet's published file: its SHA-256 is wrong. "
            "Download it again with: edgesleep fetch seqsleepnet"
        )
    weights = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)["state_dict"]
    for theirs, ours in _OUR_NAMES.items():
        weights = {name.replace(theirs, ours): weight for name, weight in weights.items()}
    network = SeqSleepNet()
    network.load_state_dict(weights)
    return network.eval()
