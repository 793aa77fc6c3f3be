"""Draws docs/forecast.png: two real CALCE cells are cut short, and forecast from the other two."""

import os
from pathlib import Path

import stanbat as sb

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("STANBAT_DATA") or ROOT.parent / "shared" / "data")
CUT, LAST = ["CS2_36", "CS2_37"], 350

if __name__ == "__main__":
    cells = sb.read_capacity(DATA / "capacity" / "calce_cs2_35_38.csv")
    hidden = cells["cell"].isin(CUT) & (cells["cycle"] > LAST)
    forecast = sb.forecast(cells[~hidden], threshold=0.88, seed=1)
    print(forecast)
    figure = forecast.fit.plot(0.88, cells=CUT)
    for ax, name in zip(figure.axes, CUT, strict=True):
        later = cells[hidden & (cells["cell"] == name)]
        level = later["capacity"].rolling(11, center=True).median()
        ax.autoscale(False)
        ax.plot(later["cycle"], level, color="#2f7d4f", lw=1, label="what happened (not fitted)")
        ax.legend(handles=ax.lines[-1:], frameon=False, fontsize=9, loc="upper right")
    figure.savefig(ROOT / "docs" / "forecast.png", dpi=100)
