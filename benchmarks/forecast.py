"""The whole command `stanbat forecast ... -o report.html`, beside the first release's, in CPU time.

Every fifth cell is cut at 40% of the usual record, so that there is something to forecast.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import released
from common import DATA, cpu_seconds, cut_short
from targets import Target, report

from stanbat.workflow.learn import read_public

FLEETS = {"severson": 0.9, "baumhoefer": 1.4, "sdu_second_life": 1.53}


def today(*arguments, **options):
    subprocess.run([sys.executable, *arguments], check=True, **options)


def main(folder):
    for name, threshold in FLEETS.items():
        table = cut_short(read_public(DATA, name), every=5)[["cell", "cycle", "capacity"]]
        table.to_csv(data := folder / f"{name}.csv", index=False)
        asked = [data, "--threshold", threshold, "--seed", 1, "--quiet", "-o", folder / "r.html"]
        seconds = []
        for python in (today, released.python):
            began, run = cpu_seconds(), partial(python, stdout=subprocess.DEVNULL)
            run("-m", "stanbat", "forecast", *map(str, asked))
            seconds.append(cpu_seconds() - began)
        print(f"{name}: {seconds[0]:.1f} CPU s, and {seconds[1]:.0f} at {released.COMMIT}")
        yield Target(f"Time over {released.COMMIT}'s, {name}", 0.25, seconds[0] / seconds[1], True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report(list(main(Path(scratch))))
