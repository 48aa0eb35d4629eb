"""`fetch robustsleepnet` against a server on loopback, and the model that it leaves."""

import argparse
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import edgesleep
from edgesleep.cli.commands import monitor
from edgesleep.cli.main import main
from edgesleep.cli.options.settings import apply_settings
from edgesleep.errors import EdgesleepError
from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Verdict
from edgesleep.stages import STAGES
from edgesleep.staging.context import Context
from edgesleep.staging.features import Input
from edgesleep.staging.model import load_model
from edgesleep.staging.model_files import fetched_model
from edgesleep.staging.profiles import load_profile
from edgesleep_export.operators import unsupported_by_tensorrt
from edgesleep_training.data import download
from edgesleep_training.ensemble.bag import Bag
from tests.training.short_nights import short_night, write_recording

FIRST = "0dfcee73"


class Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, target):
        self.server.requests.append(self.path)
        body = source.read()
        fault = self.server.faults.pop(0) if FIRST in self.path and self.server.faults else None
        target.write({"cut": body[:1000], "corrupt": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server(data):
    handler = partial(Handler, directory=data / "robustsleepnet")
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), handler) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("no_proxy", "*")
        patch.setattr(download, "PAUSES_S", (0, 0))

        def fetch(*options, faults=(), path="/"):
            server.requests, server.faults = [], list(faults)
            url = f"http://127.0.0.1:{server.server_port}{path}"
            return main(["fetch", "robustsleepnet", "--url", url, *options])

        server.fetch = fetch
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def fetched_once(server, tmp_path_factory):
    """The models' folder, after a fetch that met a cut reply and a corrupt one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        assert server.fetch(faults=["cut", "corrupt"]) == 0
        assert len(server.requests) == 7 + 2
        return fetched_model().parent


@pytest.fixture
def fetched(fetched_once):
    shutil.copytree(fetched_once, fetched_model().parent)
    return fetched_model()


def test_the_bag_holds_the_seven_networks_their_credit_and_only_tensorrts_operators(fetched):
    bag = Bag.load(fetched)
    assert len({member.classifier.bias[0].item() for member in bag.members}) == 7
    assert "Guillot" in bag.card.training["data"][0]
    assert unsupported_by_tensorrt(fetched.read_bytes()) == []


def test_onnx_agrees_with_torch_around_a_lost_epoch_and_a_lost_eog(fetched):
    night = short_night("robustsleepnet")
    for first in (6, 13):
        assert not night.present[first : first + 4].all()
        assert (
            Bag.load(fetched).compare(load_model(fetched), night.excerpt(first, first + 4)) < 1e-4
        )


def test_on_a_real_night_it_follows_the_makers_own_front_end_and_the_scorer(fetched, data):
    epochs = edgesleep.stage_file(data / "recordings/prerau.edf", model="robustsleepnet")
    stages = np.array([epoch.stage for epoch in epochs])
    theirs = np.load(data / "robustsleepnet/reference.npz")["prerau_final"].argmax(axis=1)
    assert np.mean(stages == np.array(STAGES)[theirs]) > 0.95
    assert np.mean(stages == (data / "recordings/prerau.txt").read_text().split()) >= 0.89


def test_the_epochs_after_a_long_gap_are_marked_as_warm_up_again(fetched):
    row = {"log_stft": np.random.default_rng(0).standard_normal((2, 65, 28), dtype=np.float32)}
    qualities = [Quality.OK] * 11 + [Quality.MISSING] * 20 + [Quality.OK] * 11
    context = Context(load_model(fetched))
    inputs = [Input(row, Verdict(*numbered)) for numbered in enumerate(qualities)]
    marks = [live.quality for live, _ in context.push(inputs)]
    assert marks[:11] == marks[-11:] == ["warm-up"] * 10 + ["ok"]


def test_a_second_fetch_repairs_the_model_without_a_download(server, fetched):
    fetched.write_bytes(b"damaged")
    assert server.fetch() == 0
    assert server.requests == [] and load_model("robustsleepnet").card.members == 7


@pytest.mark.parametrize(
    ("options", "trouble", "message"),
    [
        ((), {"faults": ["corrupt"] * 9}, "wrong SHA-256"),
        ((), {"faults": ["cut"] * 9}, "cut short"),
        ((), {"path": "/elsewhere"}, "404"),
        (("--out", "here"), {}, "--out is for sleep-edf"),
    ],
)
def test_a_failed_fetch_says_why_and_leaves_no_model(server, capsys, options, trouble, message):
    assert server.fetch(*options, **trouble) == 1
    assert message in capsys.readouterr().err
    assert not fetched_model().exists() and not list(fetched_model().parent.rglob("*.gz"))


def test_the_name_before_a_fetch_says_how_to_fetch(tmp_path, capsys):
    night, out = str(write_recording(tmp_path / "night.edf")), str(tmp_path / "out.onnx")
    for words in (
        ["replay", night, "--model"],
        ["evaluate", night, "--model"],
        ["personalize", night, "--out", out, "--model"],
        ["profile", "ann", "--use"],
        ["train", "robustsleepnet", night, "--out", out, "--weights"],
    ):
        assert main([*words, "robustsleepnet"]) == 1
        assert "edgesleep fetch robustsleepnet" in capsys.readouterr().err
    with pytest.raises(EdgesleepError, match="edgesleep fetch robustsleepnet"):
        edgesleep.stage_file(night, model="robustsleepnet")


def test_the_name_serves_settings_and_profiles(fetched, tmp_path):
    (tmp_path / "settings.toml").write_text('model = "robustsleepnet"')
    parser = argparse.ArgumentParser()
    monitor.configure(parser)
    args = parser.parse_args(["--settings", str(tmp_path / "settings.toml")])
    apply_settings(args, monitor.configure)
    assert args.model == fetched
    assert main(["profile", "ann", "--use", "robustsleepnet"]) == 0
    assert load_profile("ann").model.read_bytes() == fetched.read_bytes()


def test_a_file_of_that_name_is_still_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(load_model().path, "robustsleepnet")
    assert load_model("robustsleepnet").path == Path("robustsleepnet")
