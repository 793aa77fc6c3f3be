"""Rolling forecasts of real cells, with regeneration and by a plain Wiener process.

"As in the paper" takes parameters from the whole record and knows the rests to come. "Blind" refits
at each origin on the readings so far, with random rests and uncertain parameters. Origins are 20
even cycles from 40% of life on. Given a path, it also draws the paper's Figures 5 and 6 there.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import DATA

import stanbat as sb
from stanbat.report.style import BLUE, GREY, INK, panels

MODELS = {"regeneration": sb.RegenerationWiener(), "plain": sb.RegenerationWiener(rests="none")}
QUIET = {"seed": 1, "progress": False}
AS_IN_THE_PAPER = {"rests": "recorded", "uncertainty": False}


def real_cells():
    """B0007 never reaches NASA's 1.4 Ah."""
    yield "CS2_34", sb.read_capacity(DATA / "reference" / "cs2_34_rests.csv"), 0.8
    for name, table in sb.read_capacity(DATA / "capacity" / "nasa.csv").groupby("cell"):
        yield name, table, 1.45 if name == "B0007" else 1.4


def score(median, low, high, true):
    return np.abs(median - true).mean(), np.mean((low <= true) & (true <= high))


def compare(table, threshold, model):
    rolling = (
        model.fit(table, **QUIET)
        .forecast(threshold, **AS_IN_THE_PAPER)
        .rolling(10_000)
        .droplevel(0)
    )
    late = rolling[rolling.index >= 0.4 * rolling.index[-1]]
    late = late.iloc[np.linspace(0, len(late) - 1, 20).round().astype(int)]
    blind = pd.concat(
        model.fit(table[table["cycle"] <= origin], **QUIET).forecast(threshold).summary()
        for origin in late.index
    )
    ends = ["rul_median", "rul_low", "rul_high"]
    papers = score(*late[ends].to_numpy().T, late["rul_true"].to_numpy())
    row = [
        papers[0],
        late["mse"].mean() ** 0.5,
        papers[1],
        *score(*blind[ends].to_numpy().T, np.ceil(late["rul_true"].to_numpy())),
    ]
    return row, rolling


def draw(path, table, rolling):
    """The densities are either side of the rest before cycle 565."""
    figure, axes = panels(4, across=2, size=(4.6, 2.6))
    for (name, model), colour in zip(MODELS.items(), (BLUE, GREY), strict=True):
        own = rolling[name].loc[300:]
        axes[0].plot(own["rul_mean"], color=colour, label=name)
        axes[1].semilogy(own["mse"] ** 0.5, color=colour)
        estimates = model.fit(table, **QUIET).estimates
        priors = {key: sb.Fixed(v) for key, v in estimates.items()} | {
            "drift": sb.Normal(estimates["drift"], 1e-12)
        }
        known, plan = (
            sb.RegenerationWiener(rests=model.rests, priors=priors),
            table["cycle"][table["rest"] == 1],
        )
        for ax, origin in zip(axes[2:], (564, 565), strict=True):
            fit = known.fit(table[table["cycle"] <= origin], **QUIET)
            forecast = fit.forecast(
                0.8, rests=plan if name == "regeneration" else "none", uncertainty=False
            )
            found = forecast.distribution(np.arange(0, 250, 0.5)).isel(cell=0)
            ax.plot(found["remaining"], found["density"], color=colour)
            ax.axvline(own.loc[origin, "rul_true"], color=INK, ls="--", lw=1)
            ax.set(xlabel=f"Cycles left after cycle {origin}", ylabel="Density")
    axes[0].plot(own["rul_true"], color=INK, ls="--", lw=1, label="what happened")
    axes[0].set(xlabel="Cycle", ylabel="Mean cycles left")
    axes[1].set(xlabel="Cycle", ylabel="Root mean square error")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def main():
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    rows = {}
    for cell, table, threshold in real_cells():
        rolling = {}
        for name, model in MODELS.items():
            rows[cell, name], rolling[name] = compare(table, threshold, model)
        if cell == "CS2_34" and len(sys.argv) > 1:
            draw(sys.argv[1], table, rolling)
    columns = [("as in the paper", name) for name in ("error", "root MSE", "held")]
    columns += [("blind", name) for name in ("error", "held")]
    print(
        "Cycles: mean error of the median, and root MSE. Held: the share within the 90% interval."
    )
    print(pd.DataFrame(rows, pd.MultiIndex.from_tuples(columns)).T.round(2).to_string())


if __name__ == "__main__":
    main()
