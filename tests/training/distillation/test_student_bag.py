import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector

from edgesleep import stage_file
from edgesleep.cli.main import main
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep_export.operators import unsupported_by_tensorrt
from edgesleep_training.data.tables import read_table
from edgesleep_training.distillation import teachers, training
from edgesleep_training.distillation.dataset import Generation, artefact_burst, simulated_night
from edgesleep_training.distillation.muon import Muon
from edgesleep_training.distillation.seqsleepnet import FILE_NAME, read_seqsleepnet
from edgesleep_training.distillation.student_bag import Distillation
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.teachers import Teachers
from edgesleep_training.distillation.variations import Material
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.ensemble.pretrained import load_weights
from edgesleep_training.fitting import checkpoints
from edgesleep_training.networks.robustsleepnet import read_published
from edgesleep_training.networks.student import Encoder, StudentHead
from tests.eeg import simulated_eeg
from tests.training.fake_cuda import FakeCuda


def read_teachers(data):
    robust = read_published(next(data.glob("robustsleepnet/*/0dfcee73*/best_model.gz")))
    return Teachers([robust], read_seqsleepnet(data / "seqsleepnet" / FILE_NAME))


def generation(data, path, nights, device):
    synthesizer = Synthesizer([read_table(data / "sleep-edf/cassette/SC4001.npz")], [])
    make = partial(simulated_night, synthesizer, [], read_teachers(data), device)
    return Generation(make, path, (0,), nights)


@pytest.fixture(scope="module")
def material(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    bursts = Generation(artefact_burst, folder / "bursts", (0,), 4)
    return Material([generation(data, folder / "nights", 3, "cpu")()], [], [bursts()])


def encoder_job(material, folder, steps, device="cpu"):
    schedule = replace(Distillation(steps=steps).encoder_schedule, batch_size=4)
    return training.EncoderJob(material, schedule, 0, device, folder / "encoder.safetensors")


def test_the_student_learns_the_teachers_stages(material, tmp_path):
    encoder, head, job = Encoder(), StudentHead(), encoder_job(material, tmp_path, 150)
    load_weights(encoder, weights := job())
    features = training.EncodingJob(material, range(12), weights, (0,), "cpu", tmp_path / "f")()
    load_weights(head, training.HeadJob([features], job.schedule, 0, "cpu", tmp_path / "h")())
    live, final = [], []
    for night in material.nights:
        scores = head({"summary": encoder.features(*training.whole_night(night))[0]})
        taught = night["teacher_probabilities"].argmax(dim=1)
        live.append(scores.live[0].argmax(dim=1) == taught)
        final.append(scores.final[0, 1:].argmax(dim=1) == taught[:-1])
    assert min(torch.cat(live).float().mean(), torch.cat(final).float().mean()) > 0.65


def test_the_labels_are_the_mean_of_both_teachers(data):
    both, eeg_uv = read_teachers(data), simulated_eeg(24).reshape(24, 1, -1)
    said = both.label(eeg_uv, 2 * eeg_uv[:, 0], np.random.default_rng(0)).probabilities
    first = teachers.robust_labels(both.robust, eeg_uv, 2, np.random.default_rng(0)).probabilities
    second = teachers.sequential_probabilities(both.sequential, 2 * eeg_uv[:, 0])
    assert said == pytest.approx((first + second) / 2) and np.abs(first - second).max() > 0.1


def test_muon_takes_the_steps_of_torchs_own():
    torch.manual_seed(0)
    ours = nn.Sequential(nn.Linear(12, 20, bias=False), nn.Linear(20, 8, bias=False))
    theirs, start = copy.deepcopy(ours), parameters_to_vector(ours.parameters()).clone()
    optimizers = (
        Muon(ours, outputs=[], weight_decay=0.1),
        torch.optim.Muon(theirs.parameters(), weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
    )
    for inputs in torch.randn(5, 30, 12):
        for network, optimizer in zip((ours, theirs), optimizers, strict=True):
            optimizer.zero_grad()
            optimizer.param_groups[0]["lr"] = 0.01
            network(inputs).square().mean().backward()
            optimizer.step()
    moved, expected = (parameters_to_vector(n.parameters()) - start for n in (ours, theirs))
    assert (moved - expected).norm() < 0.1 * expected.norm()  # theirs has only bfloat16


def test_a_stopped_run_resumes_to_the_same_weights(material, tmp_path, monkeypatch):
    unbroken = encoder_job(material, tmp_path / "a", 6)()
    shares = []

    def stop_once(share):
        shares.append(share)
        if shares == [1 / 6, 2 / 6, 3 / 6]:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Checkpoint, "is_due", lambda *_: True)
    monkeypatch.setattr(training, "report_progress", stop_once)
    with pytest.raises(KeyboardInterrupt):
        encoder_job(material, tmp_path / "b", 6)()
    resumed = encoder_job(material, tmp_path / "b", 6)()
    assert len(shares) == 6
    assert all(np.array_equal(resumed[name], unbroken[name]) for name in unbroken)


def test_every_job_keeps_to_its_gpu(data, material, tmp_path):
    job, nights = (
        encoder_job(material, tmp_path, 2, "cuda"),
        generation(data, tmp_path / "n", 1, "cuda"),
    )
    with FakeCuda() as gpu:
        nights()
        features = training.EncodingJob(material, range(2), job(), (0,), "cuda", tmp_path / "f")()
        training.HeadJob([features], job.schedule, 0, "cuda", tmp_path / "h")()
    assert gpu.operations


def test_the_command_builds_a_model_that_replay_runs(data, tmp_path, monkeypatch):
    monkeypatch.setattr(teachers, "load_teachers", lambda: read_teachers(data))
    shipped, start, out = Bag.load(SHIPPED_MODEL), tmp_path / "two.onnx", tmp_path / "m.onnx"
    Bag(replace(shipped.card, members=2), shipped.members[:2]).save(start, None)
    table, unscored = data / "sleep-edf/cassette/SC4001.npz", data / "recordings/unscored_psg.edf"
    options = ["--descriptors", start, "--nights", 2, "--steps", 3, "--workers", 1, "--out", out]
    options += ["--wearers", data / "worn/files.csv", "--credit", "Some wearers"]
    assert main(["distil", *map(str, [table, "--recordings", unscored, *options])]) == 0

    card = load_model(out).card
    assert (card.members, card.training["recordings"]) == (2, ["unscored_psg"])
    assert all(name in card.training["teacher"] for name in ("Robust", "Seq", "model-labelled"))
    assert (card.training["wearers"], len(card.training["wearers_left_out"])) == (109, 27)
    assert "ucddb018" not in card.training["subjects"]
    assert "Some wearers" in card.training["data"] and "out_of_bag_accuracy" not in card.measured
    assert unsupported_by_tensorrt(out.read_bytes()) == []
    assert not out.with_suffix(".checkpoints").exists()
    assert [epoch.stage != "?" for epoch in stage_file(unscored, model=out)] == [True] * 50


def test_without_the_teachers_it_says_how_to_get_them(tmp_path, capsys):
    assert main(["distil", str(tmp_path), "--out", str(tmp_path / "m.onnx")]) == 1
    assert "edgesleep fetch robustsleepnet" in capsys.readouterr().err
