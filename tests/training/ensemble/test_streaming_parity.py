"""Every network trains, exports, and gives torch's probabilities through the real pipeline."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from edgesleep.errors import EdgesleepError
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Restart, Verdict
from edgesleep.sources.simulator import CHANNELS
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep_export.operators import unsupported_by_tensorrt
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.ensemble.bagging import RunOptions, train_bags
from edgesleep_training.ensemble.votes import stream_votes
from edgesleep_training.fitting.batches import Batches
from edgesleep_training.fitting.sequences import summarize
from edgesleep_training.networks import build_network
from tests.training.short_nights import LOST_EEG, MONTAGE, brief, short_night, signal_uv
from tests.training.small_recipes import SMALL_RECIPES


def streamed(path):
    pipeline = Pipeline(CHANNELS, MONTAGE, load_model(path, "cpu"))
    return list(pipeline.run(np.array_split(signal_uv(), 41, axis=1)))


@pytest.mark.parametrize("name", SMALL_RECIPES)
def test_the_onnx_file_streams_as_torch_computes(name, tmp_path):
    recipe, path = SMALL_RECIPES[name], tmp_path / "model.onnx"
    night = short_night(recipe.front_end)
    (bag,) = train_bags(recipe, [[night]], RunOptions(device="cpu", workers=1))
    bag.save(path, check_on=None)
    assert unsupported_by_tensorrt(path.read_bytes()) == []

    steps, votes = streamed(path), Bag.load(path).votes(night)
    finals = [step.final for step in steps if step.final]
    assert [epoch.index for epoch in finals] == list(range(len(night)))
    assert steps[bag.card.lookahead_epochs].final.index == 0
    assert finals.pop(LOST_EEG).stage == "?"
    expected = np.delete(votes.final, LOST_EEG, axis=0)
    assert np.ptp(expected, axis=0).max() > 1e-3, "a constant answer would prove nothing"
    np.testing.assert_allclose([epoch.members for epoch in finals], expected, atol=1e-4, rtol=0)
    for live in (step.live for step in steps if step.live and step.live.stage != "?"):
        np.testing.assert_allclose(live.members, votes.live[live.index], atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", ["default", "mikkelsen", "naumov"])
def test_a_model_that_never_met_an_eog_ignores_one(name, tmp_path):
    recipe, path = replace(SMALL_RECIPES[name], members=1), tmp_path / "model.onnx"
    night = short_night(recipe.front_end).without_eog()
    (bag,) = train_bags(recipe, [[night]], RunOptions(device="cpu"))
    bag.save(path, check_on=short_night(recipe.front_end))
    assert bag.card.roles == ["eeg"]
    last = streamed(path)[-1].final
    np.testing.assert_allclose(last.members, bag.votes(night).final[-1], atol=1e-4)


def test_a_graph_that_differs_from_torch_is_not_written(tmp_path, monkeypatch):
    night = short_night("dual-stft")
    (bag,) = train_bags(brief("naumov", "narrow"), [[night]], RunOptions(device="cpu"))
    graph = bag.to_onnx()
    with torch.no_grad():
        bag.members[0].top[-1].bias[0] += 0.01
    monkeypatch.setattr(Bag, "to_onnx", lambda self: graph)
    with pytest.raises(EdgesleepError, match="differs from torch"):
        bag.save(tmp_path / "model.onnx", check_on=night)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["default", "mikkelsen"])
def test_torch_empties_its_memory_at_a_restart_as_the_runtime_does(name, tmp_path):
    recipe, path = replace(SMALL_RECIPES[name], members=1), tmp_path / "model.onnx"
    plain = short_night(recipe.front_end)
    verdicts = [plain.verdict(index) for index in range(len(plain))]
    for index in (3, len(plain) - 2):
        verdicts[index] = replace(verdicts[index], commands=(Restart(index),))
    night = replace(plain, verdicts=tuple(verdicts))
    (bag,) = train_bags(recipe, [[night]], RunOptions(device="cpu"))
    bag.save(path, check_on=None)

    ours, theirs = bag.votes(night), stream_votes(load_model(path, "cpu"), night)
    np.testing.assert_allclose([ours.final, ours.live], [theirs.final, theirs.live], atol=1e-4)
    assert np.abs(ours.final - bag.votes(plain).final).max() > 1e-3
    np.testing.assert_allclose(bag.votes(summarize(night, bag.members[0])).final, ours.final)


def test_no_labelled_step_of_a_batch_lies_across_a_restart():
    labels = np.repeat([0, 2, 4], [30, 4, 6])
    arrays = {
        "high": np.zeros((40, 2, 57, 65), np.float32),
        "low": np.zeros((40, 2, 18, 13), np.float32),
    }
    verdicts = [Verdict(i, Quality.OK, True, (Restart(i),) * (i in (30, 34))) for i in range(40)]
    night = ScoredNight("", "", arrays, np.ones((40, 2), np.float32), labels, verdicts=verdicts)
    recipe = SMALL_RECIPES["naumov"]
    schedule = replace(recipe.schedule, sequence_steps=12, batch_size=40, augment=False)
    batch = Batches([night], build_network(recipe.network, recipe.network_settings), schedule, 0)[0]
    found = {tuple(row[row >= 0].unique().tolist()) for row in batch.final_labels}
    assert found == {(0,), (2,), (4,)}
