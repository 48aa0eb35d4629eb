"""Do `nights` and the trends take linear time, and little memory, over a year of nights?

    python benchmarks/year_of_nights.py [--nights 365]

The simulated night stands in for every night, each on its own date. They go to TMPDIR, and share
one signal file. Exits with status 1 if a limit is missed.
"""

import argparse
import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

from processes import EDGESLEEP, process_cost

MAX_MEMORY_MB = 200
MAX_GROWTH = 1.3  # of the CPU time per night, from a quarter of the nights to all of them

# In processes of their own, since a child's peak memory starts from its parent's.
STORE = """
import sys
from pathlib import Path
from edgesleep.running.replay import Replay
from edgesleep.running.settings import ReplaySettings

replay = Replay.simulated(ReplaySettings(out=Path(sys.argv[1])))
with replay.outputs(inputs=[]):
    replay.play()
"""
END_A_NIGHT = """
import sys
from pathlib import Path
from edgesleep.reports.morning import write_pages

messages = list(write_pages(Path(sys.argv[1])))
sys.exit("\\n".join(message for message in messages if "could not" in message) or 0)
"""


def copy_night(night: Path, folder: Path, day: int) -> Path:
    start = datetime(2025, 1, 1, 23) + timedelta(day)
    copy = folder / f"{start:%Y-%m-%d_%H%M}"
    copy.mkdir(parents=True)
    (copy / "signal.bdf").symlink_to(night / "signal.bdf")
    path = shutil.copy(night / "night.sqlite", copy)
    with closing(sqlite3.connect(path)) as database, database:
        info = json.loads(database.execute("SELECT info FROM night").fetchone()[0])
        dated = json.dumps({**info, "start": start.isoformat()})
        database.execute("UPDATE night SET info = ?", [dated])
    return copy


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nights", type=int, default=365)
    all_nights = parser.parse_args().nights
    counts, costs = (all_nights // 4, all_nights), {}
    with tempfile.TemporaryDirectory(prefix="edgesleep-benchmark-") as scratch:
        night, folder, page = (Path(scratch, name) for name in ("night", "nights", "page.html"))
        process_cost(sys.executable, "-c", STORE, night)
        copies: list[Path] = []
        for count in counts:
            copies += [copy_night(night, folder, day) for day in range(len(copies), count)]
            commands = {
                "nights": (*EDGESLEEP, "nights", folder),
                "report --html": (*EDGESLEEP, "report", folder, "--html", page),
                "The morning's pages": (sys.executable, "-c", END_A_NIGHT, copies[-1]),
            }
            for name, command in commands.items():
                costs.setdefault(name, []).append(process_cost(*command))

    print(f"| | CPU s, {counts[0]} nights | CPU s, {all_nights} | Growth per night | Peak MB |")
    print("|---|---|---|---|---|")
    missed = False
    for name, (few, many) in costs.items():
        growth = many.cpu_s / few.cpu_s * counts[0] / all_nights
        missed |= growth > MAX_GROWTH or many.memory_mb > MAX_MEMORY_MB
        cells = (f"{few.cpu_s:.1f}", f"{many.cpu_s:.1f}", f"{growth:.2f}×", f"{many.memory_mb:.0f}")
        print(f"| {name} | {' | '.join(cells)} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
