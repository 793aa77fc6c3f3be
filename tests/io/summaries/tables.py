"""Small tables of capacities, written as a person would."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import stanbat as sb

CASES = Path(__file__).parents[2] / "cases"
STEPS = np.arange(12)
FADE = (2 - 0.02 * STEPS + 0.002 * np.cos(2.3 * STEPS)).round(4)
OTHER = (1.9 - 0.03 * STEPS + 0.002 * np.sin(1.7 * STEPS)).round(4)
DATES = pd.date_range("2023-01-20", periods=12, freq="7D")


def quietly(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return sb.read_capacity(source, **options)


def written(path, columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def units(table):
    return table.attrs["stanbat"]["age_unit"], table.attrs["stanbat"]["capacity_unit"]
