"""What signals add to the CPU time of a forecast, from tables in memory.

Forecasts with and without them take turns, and the figure is the median over the turns.
"""

import time
import warnings

import numpy as np
import pandas as pd
from common import DATA
from targets import Target, report

import stanbat as sb

TURNS, MOST_ADDED = 5, 0.25


def cut(table, ages):
    """Every third cell is still running, at each of these ages in turn."""
    young = table["cell"].unique()[::3]
    limits = table["cell"].map(dict(zip(young, np.resize(ages, len(young)), strict=True)))
    return table[~(table["cycle"] > limits)]


def cases():
    tongji = sb.read_capacity(DATA / "signals" / "tongji_nca_charge_features.csv.gz")
    severson = sb.read_capacity(DATA / "capacity" / "severson.csv")
    curves = pd.read_csv(DATA / "signals" / "severson_curves.csv.gz")
    curves = curves[curves["cell"].isin(severson["cell"])]
    return {
        "66 cells, 16 columns": (cut(tongji, [120]), 2.6, None),
        "the same at four ages": (cut(tongji, [40, 60, 90, 120]), 2.6, None),
        f"120 cells, {len(curves):,} rows of curves": (cut(severson, [100]), 0.88, curves),
    }


def seconds(table, threshold, **options):
    began = time.process_time()
    sb.forecast(table, threshold, seed=1, progress=False, **options).summary()
    return time.process_time() - began


def main():
    for kind in (sb.DataWarning, sb.ExtrapolationWarning):
        warnings.simplefilter("ignore", kind)
    rows = {}
    for name, (table, threshold, curves) in cases().items():
        turns = [
            (seconds(table, threshold, signals=None), seconds(table, threshold, curves=curves))
            for _ in range(TURNS)
        ]
        plain, with_signals = np.transpose(turns)
        rows[name] = plain.min(), with_signals.min(), np.median(with_signals / plain) - 1
    table = pd.DataFrame.from_dict(rows, "index", columns=["without, s", "with, s", "added"])
    print(table.round(2))
    return [Target("Time that signals add to a forecast", MOST_ADDED, table["added"].max(), True)]


if __name__ == "__main__":
    report(main())
