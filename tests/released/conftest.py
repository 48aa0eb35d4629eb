"""Each release has a folder here, with the files that it stored and the script that made them."""

import shutil
import tarfile
import time
from pathlib import Path

import pytest


@pytest.fixture
def files(version, tmp_path, monkeypatch, private_folders):
    """Run the test in a copy of a release's files, in the time zone in which they were made."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / version / "files", tmp_path / "ada"))
    for path in Path().glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(filter="data")
    for kind in ("data", "config"):
        monkeypatch.setenv(f"XDG_{kind.upper()}_HOME", str(Path(kind).absolute()))
    with monkeypatch.context() as zone:
        zone.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()
