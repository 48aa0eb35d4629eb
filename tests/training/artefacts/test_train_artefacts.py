import numpy as np
import pytest

from benchmarks import artefacts
from edgesleep.cli.main import main
from edgesleep.quality.classifier import ArtefactClassifier
from edgesleep_export.operators import unsupported_by_tensorrt
from tests.eeg import real_eeg


def test_the_command_builds_a_classifier_that_tells_real_eeg_from_noise(data, tmp_path):
    out, table = tmp_path / "a.onnx", data / "sleep-edf/cassette/SC4001.npz"
    options = ["--recordings", data / "recordings/SC4001_excerpt.edf", "--examples", 300]
    options += ["--steps", 200, "--workers", 1, "--out", out]
    assert main(["train-artefacts", *map(str, [table, *options])]) == 0

    classifier = ArtefactClassifier(out)
    assert classifier.card["training"]["recordings"] == ["SC4001_excerpt"]
    assert unsupported_by_tensorrt(out.read_bytes()) == []
    assert [path.name for path in tmp_path.iterdir()] == ["a.onnx"]
    eeg_uv = real_eeg(data / "recordings/prerau.edf")[0].reshape(-1, 3000)
    noise_uv = artefacts.noise(np.random.default_rng(0), eeg_uv.size, 100, 1, 20)
    assert np.mean(classifier(eeg_uv)[:, 0] > 0.5) > 0.9
    assert np.mean(classifier(np.float32(noise_uv).reshape(-1, 3000))[:, 0] > 0.5) < 0.1


@pytest.mark.parametrize(
    ("option", "row", "message"),
    [
        ("--recordings", "coarse_edf_steps/step_27uV.edf,", "step_27uV has no usable epoch"),
        ("--wearers", "railed_first_input/cyton.txt,", "Take it off the list of wearers"),
        ("--wearers", "blinks_as_heartbeat/muse_awake.edf,Cz", "in the list's column eeg"),
    ],
)
def test_a_source_that_is_of_no_use_is_refused(data, tmp_path, capsys, option, row, message):
    (tmp_path / "list.csv").write_text(f"person,file,eeg\nAda,{data}/cases/{row}\n")
    path = tmp_path / "list.csv" if option == "--wearers" else data / "cases" / row.rstrip(",")
    words = [data / "sleep-edf/cassette/SC4001.npz", option, path, "--out", tmp_path / "a.onnx"]
    assert main(["train-artefacts", *map(str, words)]) == 1 and message in capsys.readouterr().err
