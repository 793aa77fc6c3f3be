"""Draws docs/forecast.png: real cells are cut short, and forecast beside three that finished.

The prior has not seen this fleet. A folder as the argument may hold that prior, as for validation.
"""

import sys
from pathlib import Path

from validation.early import left_out, read

import stanbat as sb

FLEET, THRESHOLD, LAST = "baumhoefer", 1.4, 500

if __name__ == "__main__":
    cells = read(FLEET)[["cell", "cycle", "capacity"]]
    names = list(cells["cell"].unique())
    finished, shown = names[-3:], names[:3]
    hidden = ~cells["cell"].isin(finished) & (cells["cycle"] > LAST)
    model = left_out(FLEET, Path(sys.argv[1]) if sys.argv[1:] else None)
    figure = sb.forecast(cells[~hidden], THRESHOLD, model=model, seed=1).fit.plot(
        THRESHOLD, cells=shown
    )
    for ax, name in zip(figure.axes, shown, strict=True):
        later = cells[hidden & (cells["cell"] == name)]
        ax.autoscale(False)
        ax.plot("cycle", "capacity", "o", data=later, color="#2f7d4f", ms=4, label="what happened")
    figure.axes[-1].legend(handles=ax.lines[-1:], frameon=False, fontsize=9, loc="upper right")
    figure.savefig(Path(__file__).parents[1] / "docs" / "forecast.png", dpi=100)
