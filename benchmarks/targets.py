"""A speed target with its measurement, and the table of them."""

import json
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path

HAND_OVER = "STANBAT_BENCH_RESULTS"  # names the file in which the driver collects a part's targets


@dataclass(frozen=True)
class Target:
    """`measured` is NaN if it could not be had, and then `note` says why."""

    name: str
    limit: float
    measured: float = math.nan
    at_most: bool = False
    note: str = ""

    @property
    def verdict(self):
        if math.isnan(self.measured):
            return "not run"
        met = self.measured <= self.limit if self.at_most else self.measured >= self.limit
        return "met" if met else "MISSED"


def show(targets):
    width = max((len(target.name) for target in targets), default=1)
    print(f"\n{'':{width}}  {'Target':>8}  {'Measured':>9}")
    for t in targets:
        limit = f"{'<=' if t.at_most else '>='} {t.limit:g}"
        figure = "" if math.isnan(t.measured) else f"{t.measured:,.{2 * (t.measured < 100)}f}"
        print(f"{t.name:{width}}  {limit:>8}  {figure:>9}  {t.verdict:7}  {t.note}".rstrip())


def report(targets):
    """To the driver if it started this process, and otherwise to the terminal."""
    if path := os.environ.get(HAND_OVER):
        rows = [asdict(target) | {"measured": float(target.measured)} for target in targets]
        Path(path).write_text(json.dumps(rows))
    else:
        show(targets)
