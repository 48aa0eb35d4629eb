from dataclasses import replace

import safetensors.torch
import torch
from torch.nn.functional import one_hot

from edgesleep_training.distillation.student_bag import Distillation
from edgesleep_training.distillation.training import HeadJob
from edgesleep_training.ensemble.pretrained import load_weights
from edgesleep_training.networks.student import FEATURES, StudentHead


def test_the_live_head_learns_the_newest_epoch_and_the_final_head_the_one_before(tmp_path):
    # Real neighbours mostly share a stage, which would hide a shift. These are independent.
    torch.manual_seed(0)
    stages = torch.randint(5, (64, 12))
    nights = {"summary": one_hot(stages, FEATURES) * 10.0, "targets": one_hot(stages, 5).float()}
    safetensors.torch.save_file(nights, tmp_path / "nights")
    schedule = replace(Distillation().head_schedule, steps=200)
    head = StudentHead()
    load_weights(head, HeadJob([tmp_path / "nights"], schedule, 0, "cpu", tmp_path / "head")())

    scores = head(nights)
    assert (scores.live.argmax(dim=2) == stages).float().mean() > 0.95
    assert (scores.final[:, 1:].argmax(dim=2) == stages[:, :-1]).float().mean() > 0.95
