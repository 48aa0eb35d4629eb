import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.montage.derivations import Derivation
from edgesleep_training.data.wearers import read_wearers, worn_signals
from edgesleep_training.distillation.worn import noise_floor
from tests.eeg import simulated_eeg
from tests.sources.files.edf_files import Signal, write_edf


def test_a_fifth_of_the_real_wearers_are_left_out_with_all_their_runs(data):
    wearers = read_wearers(data / "worn/files.csv")
    assert (len(wearers), sum(wearer.left_out for wearer in wearers)) == (136, 27)
    assert sum(len(wearer.recordings) for wearer in wearers) == 247
    for wearer in wearers:
        assert all(wearer.name.replace(" ", "_") in path.name for path in wearer.recordings)


@pytest.mark.parametrize(
    ("encoding", "newline", "delimiter"),
    [("utf-8", "\n", ","), ("utf-8-sig", "\r\n", ";"), ("utf-16", "\r", "\t")],
)
def test_a_persons_runs_are_joined_without_their_bad_epochs(tmp_path, encoding, newline, delimiter):
    samples_uv = simulated_eeg(3, channels=2)
    for name, gain in (("a", 1), ("b", np.repeat([1, 0, 1], 3000))):
        write_edf(
            tmp_path / f"{name}.edf",
            [Signal("L", samples_uv[0], 100), Signal("R", gain * samples_uv[1], 100)],
        )
    lines = ["File, Person ,eeg", "a.edf,Zoë,L-R", "", "b.edf, Zoë,L-R", ""]
    (tmp_path / "list.csv").write_bytes(
        newline.join(lines).replace(",", delimiter).encode(encoding)
    )
    (signal,) = worn_signals(read_wearers(tmp_path / "list.csv"))
    assert (signal.electrodes_uv.shape, signal.eeg) == ((2, 5 * 3000), Derivation((0,), (1,)))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "file,person\n",
        "file\na.edf\n",
        "file,person\na.edf,\n",
        "file,person\na.edf,1,2\n",
    ],
)
def test_a_list_that_does_not_name_each_file_and_person_is_refused(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(EdgesleepError, match=r"list\.csv"):
        read_wearers(tmp_path / "list.csv")


def test_a_noise_floor_leaves_out_a_rhythm():
    times_s = np.arange(12_000) / 100
    samples_uv = np.random.default_rng(0).normal(0, 10, 12_000) + 10 * np.sin(20 * np.pi * times_s)
    assert noise_floor(samples_uv)[2:-2] == pytest.approx(10**2 / 50, rel=0.5)
