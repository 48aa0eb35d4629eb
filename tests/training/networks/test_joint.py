from dataclasses import replace

import numpy as np
import pytest
import torch

from edgesleep.dsp.frontends import build_front_end
from edgesleep.staging.model import load_model
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.ensemble.votes import stream_votes
from edgesleep_training.networks.joint import FirstJoint, Joint

EPOCHS = 960  # eight hours
# What each network always answers: the final probabilities, and then the live ones.
DESCRIPTORS = np.array([[0.8, 0.05, 0.05, 0.05, 0.05], [0.05, 0.8, 0.05, 0.05, 0.05]])
STUDENT = np.array([[0.05, 0.05, 0.8, 0.05, 0.05], [0.05, 0.05, 0.05, 0.8, 0.05]])


def bag_of(kind):
    joint = kind().eval().requires_grad_(False)
    for heads, probabilities in ((joint.heads, DESCRIPTORS), (joint.student.heads, STUDENT)):
        heads.weight.zero_()
        heads.bias.copy_(torch.tensor(probabilities).log().flatten())
    return Bag(replace(load_model().card, members=1), [joint])


@pytest.mark.parametrize("exported", [False, True], ids=["torch", "onnx"])
@pytest.mark.parametrize(("kind", "full"), [(Joint, 1 / 5), (FirstJoint, 1 / 3)])
def test_the_descriptor_networks_share_grows_from_nothing(kind, full, exported, tmp_path):
    bag = bag_of(kind)
    shapes = build_front_end(bag.card.front_end).shapes
    arrays = {name: np.ones((EPOCHS, *shape), np.float32) for name, shape in shapes.items()}
    night = ScoredNight("", "", arrays, np.ones((EPOCHS, 2), np.float32), np.zeros(EPOCHS, int))
    if exported:
        bag.save(tmp_path / "joint.onnx", check_on=None)
        votes = stream_votes(load_model(tmp_path / "joint.onnx", "cpu"), night)
    else:
        votes = bag.votes(night)

    # The time constant is an hour, which is 120 epochs.
    for epoch, share in ((0, 0), (120, (1 - 1 / np.e) * full), (EPOCHS - 1, full)):
        mixed = np.array([votes.final[epoch, 0], votes.live[epoch, 0]])
        assert mixed == pytest.approx(share * DESCRIPTORS + (1 - share) * STUDENT, abs=0.01)
