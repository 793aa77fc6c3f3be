"""Draws the pictures of docs/start.md, by running that page's own code. It needs Chromium."""

import contextlib
import re
import subprocess
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = {"curves": "curves", "lives": "lives", "scores": "backtest"}

if __name__ == "__main__":
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"```python\n(.*?)```", (DOCS / "start.md").read_text(), re.DOTALL):
            exec(block, names)
        for name, picture in FIGURES.items():
            names[name].savefig(DOCS / f"start-{picture}.png", dpi=100)
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
        shot = ["--window-size=1000,620", f"--screenshot={DOCS / 'start-report.png'}"]
        subprocess.run([*browser, *shot, "report.html"], check=True, capture_output=True)
