"""The real cells that the benchmarks share, and a clock that counts child processes."""

import os
from pathlib import Path

import stanbat as sb

DATA = Path(os.environ.get("STANBAT_DATA") or Path(__file__).parents[2] / "shared" / "data")
CELLS, POINTS = 14, 250


def real_cells():
    """As many cells and cycles as the paper has, normalised as its are."""
    table = sb.read_capacity(DATA / "capacity" / "severson.csv")
    table = table[table["cell"].isin(table["cell"].unique()[:CELLS])].groupby("cell").head(POINTS)
    return table.assign(capacity=table["capacity"] / table["capacity"].median())


def cut_short(table, every):
    """One cell in `every` stops at 40% of the usual record."""
    young = table["cell"].factorize()[0] % every == 0
    return table[~young | (table["cycle"] <= 0.4 * table.groupby("cell")["cycle"].max().median())]


def cpu_seconds():
    return sum(os.times()[:4])


def figures(seconds, mixing):
    ess = mixing["ess_bulk"].min()
    return {"CPU s": seconds, "R-hat": mixing["r_hat"].max(), "ESS": ess, "ESS/s": ess / seconds}
