"""Remake docs/report.png: the top of the morning report on the simulated night.

    python scripts/report_picture.py

It needs Chromium, and Pillow from the test extra.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from edgesleep.reports.page import as_page
from edgesleep.reports.trends import Report
from edgesleep.running.replay import Replay
from edgesleep.running.settings import ReplaySettings

OUT = Path(__file__).parents[1] / "docs" / "report.png"
WIDTH, TALL_ENOUGH = 1000, 1400
# The picture ends after the charts, and its own background shows where that is.
ONLY_THE_TOP = """
<style>
  .columns, .about, footer { display: none; }
  main, article { margin: 0; border-radius: 0; } main { padding: 0; } body { background: #000; }
</style>
"""


def main() -> None:
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        sys.exit("Install Chromium, which draws the page.")
    report = Report()
    report.add(Replay.simulated(ReplaySettings()).report())
    with tempfile.TemporaryDirectory() as scratch:
        page, shot = Path(scratch, "page.html"), Path(scratch, "page.png")
        page.write_text(as_page(report) + ONLY_THE_TOP, encoding="utf-8")
        # Chromium's sandbox does not start in most containers, and the page has no script.
        options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--disable-lcd-text"]
        options += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        options += [f"--user-data-dir={scratch}", f"--window-size={WIDTH},{TALL_ENOUGH}"]
        command = [browser, *options, f"--screenshot={shot}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)
        with Image.open(shot) as whole:
            picture = whole.crop(whole.convert("RGB").getbbox())
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(OUT, optimize=True)
    print(OUT)


if __name__ == "__main__":
    main()
