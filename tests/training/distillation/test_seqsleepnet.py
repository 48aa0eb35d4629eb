import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import torch

from edgesleep.cli.main import main
from edgesleep.errors import EdgesleepError
from edgesleep_training.distillation import seqsleepnet
from edgesleep_training.distillation.teachers import sequential_probabilities
from tests.eeg import real_eeg


@pytest.fixture(scope="module")
def network(data):
    return seqsleepnet.read_seqsleepnet(data / "seqsleepnet" / seqsleepnet.FILE_NAME)


@pytest.fixture(scope="module")
def reference(data):
    return dict(np.load(data / "seqsleepnet/reference.npz"))


@pytest.fixture(scope="module")
def eeg_uv(data):
    samples_uv, _ = real_eeg(data / "recordings/prerau.edf")
    return (samples_uv - np.median(samples_uv)).reshape(-1, 3000)


@torch.no_grad()
def test_the_network_gives_the_makers_outputs(network, reference):
    features = network.features(torch.tensor(reference["spectrogram"], dtype=torch.float32))
    assert features.numpy() == pytest.approx(reference["epoch_features"], abs=1e-5)
    said = network.logits(features[None])[0].softmax(dim=1)
    assert said.numpy() == pytest.approx(reference["probabilities"], abs=1e-5)


def test_the_front_end_gives_the_reference_in_the_pass_band(data, reference, eeg_uv):
    with np.load(data / "seqsleepnet/scaling.npz") as scaling:
        ours = (seqsleepnet.decibel_spectrogram(eeg_uv)[125:146] - scaling["mean"]) / scaling["sd"]
    assert np.abs(ours - reference["spectrogram"])[..., :100].mean() < 0.002


def test_our_own_scaling_gives_the_stages_of_the_reference(network, reference, eeg_uv):
    ours = sequential_probabilities(network, eeg_uv).argmax(axis=1)
    assert np.mean(ours == reference["prerau_whole"].argmax(axis=1)) > 0.97


@pytest.fixture
def fetch(data, tmp_path, monkeypatch):
    """Runs the command against a server on loopback, whose folder is `tmp_path`."""
    shutil.copyfile(data / "seqsleepnet" / seqsleepnet.FILE_NAME, tmp_path / seqsleepnet.FILE_NAME)
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield lambda: main(["fetch", "seqsleepnet", "--url", url])
        server.shutdown()


def test_fetch_keeps_the_makers_file_and_gives_them_credit(fetch, network, capsys):
    assert fetch() == 0 and "PhysioEx" in capsys.readouterr().err
    fetched = seqsleepnet.read_seqsleepnet(seqsleepnet.fetched_weights())
    assert torch.equal(fetched.classifier.weight, network.classifier.weight)


def test_a_file_with_another_sum_is_neither_kept_nor_opened(fetch, tmp_path, capsys):
    (other := tmp_path / seqsleepnet.FILE_NAME).write_bytes(b"something else")
    assert fetch() == 1 and "wrong SHA-256" in capsys.readouterr().err
    with pytest.raises(EdgesleepError, match="edgesleep fetch seqsleepnet"):
        seqsleepnet.read_seqsleepnet(seqsleepnet.fetched_weights())
    with pytest.raises(EdgesleepError, match="SHA-256 is wrong"):
        seqsleepnet.read_seqsleepnet(other)
