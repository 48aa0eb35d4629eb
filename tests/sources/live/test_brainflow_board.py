from contextlib import closing

import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.sources.counters import CounterReader
from edgesleep.sources.live import reconnecting
from edgesleep.sources.live.brainflow_board import BrainFlowBoard, load_brainflow
from edgesleep.sources.live.reconnecting import Outage, Reconnecting
from edgesleep.sources.live.source import SourceLost
from edgesleep.wall_clock import uptime_s
from tests.sources.live.senders import noise_uv, read_samples, write_cyton_file
from tests.waiting import wait_until


@pytest.mark.parametrize("name", ["synthetic", "SYNTHETIC_BOARD", "-1"])
def test_the_synthetic_board_streams_and_names_its_driver(name):
    with closing(BrainFlowBoard(name, {})) as board:
        info = board.find()
        board.connect()
        batch = wait_until(board.read)
    assert (info.name, len(info.channels), info.rate_hz) == ("synthetic", 16, 250)
    assert info.driver.startswith("BrainFlow 5.")
    assert info.driver.endswith("board -1")
    assert batch.samples_uv.shape == (16, len(batch.timestamps_s))
    assert batch.counts[0] == 0
    assert abs(batch.timestamps_s[-1] - uptime_s()) < 100  # and not on the wall clock


def test_each_sample_is_read_once_and_in_the_unit_that_was_given(tmp_path):
    samples = noise_uv(2, channels=8, rate_hz=250)
    options = {"file": write_cyton_file(tmp_path, samples), "master_board": "cyton"}
    with closing(BrainFlowBoard("playback", options, unit="mV")) as board:
        assert board.find().labels_are_defaults
        board.connect()
        np.testing.assert_allclose(read_samples(board, 500), 1000 * samples, rtol=1e-6)
        assert board.read() is None


@pytest.mark.parametrize(
    "lap",
    [np.arange(100).repeat(2), np.arange(100, 200).repeat(2), [0, *np.arange(101, 201).repeat(2)]],
    ids=["firmware 3", "firmware 3 without accelerometer", "firmware 2"],
)
def test_a_ganglions_lost_packets_are_counted(tmp_path, lap):
    numbers = np.tile(lap, 3)
    numbers = numbers[~np.isin(numbers % 100, (20, 50, 51))]
    rows = np.zeros((15, len(numbers)))
    rows[0], rows[13] = numbers, 1.7e9
    np.savetxt(tmp_path / "ganglion.tsv", rows.T, fmt="%.10g", delimiter="\t")
    options = {"file": str(tmp_path / "ganglion.tsv"), "master_board": "ganglion"}
    with closing(BrainFlowBoard("playback", options)) as board:
        reader, lost = CounterReader(board.find().counter), []
        board.connect()
        while len(lost) < len(numbers):
            lost += reader.lost_before(wait_until(board.read).counts).tolist()
    assert [count for count in lost[2:] if count] == [2, 4] * 3  # a first packet 0 looks halved


def test_a_muse_s_athena_is_known_with_the_labels_of_the_muse_preset(tmp_path):
    (tmp_path / "muse.tsv").write_text("\t".join("0" * 11) + "\n")
    options = {"file": str(tmp_path / "muse.tsv"), "master_board": "muse-s-athena"}
    with closing(BrainFlowBoard("playback", options)) as board:
        info = board.find()
    assert [channel.label for channel in info.channels] == ["TP9", "AF7", "AF8", "TP10"]
    assert info.rate_hz == 256 and info.driver.endswith("board 67")


def test_a_board_that_goes_quiet_is_released_and_prepared_again(tmp_path, monkeypatch):
    monkeypatch.setattr(reconnecting, "SILENCE_S", 1.0)
    samples = noise_uv(1, channels=8, rate_hz=250)
    options = {"file": write_cyton_file(tmp_path, samples), "master_board": "cyton"}
    with closing(Reconnecting(BrainFlowBoard("playback", options), 250)) as events:
        wait_until(lambda: not isinstance(events.next_event(1), Outage | None))
        wait_until(lambda: isinstance(events.next_event(1), Outage))
        # At the end of its file this board says nothing. Only a new session starts it again.
        again = wait_until(lambda: getattr(events.next_event(1), "samples_uv", np.empty(0)).size)
    assert again


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("cytom", {}, "Closest: cyton"),
        ("cyton", {"port": "x"}, "serial_port"),
        ("cyton", {"timeout": "soon"}, "whole number"),
        ("playback", {}, "master_board=cyton"),
        ("playback", {"master_board": "cyton", "file": "gone.csv"}, "no file"),
        ("emotibit", {}, "no EEG"),
    ],
)
def test_a_mistake_is_named_before_any_board_is_opened(board, options, message):
    with pytest.raises(EdgesleepError, match=message):
        BrainFlowBoard(board, options)


def test_a_board_that_is_not_there_says_what_to_check(tmp_path):
    with pytest.raises(SourceLost, match="serial_port="):
        BrainFlowBoard("cyton", {}).find()
    with pytest.raises(SourceLost, match="UNABLE_TO_OPEN_PORT"):
        BrainFlowBoard("cyton", {"serial_port": str(tmp_path / "unplugged")}).find()


def test_a_library_that_does_not_load_gives_the_way_forward(monkeypatch):
    def fail():
        raise OSError("libBoardController.so: cannot open shared object file")

    monkeypatch.setattr(load_brainflow().BoardControllerDLL, "get_instance", fail)
    with pytest.raises(EdgesleepError, match=r"(?s)from source.*edgesleep bridge"):
        BrainFlowBoard("cyton", {})
