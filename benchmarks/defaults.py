"""Why the defaults are what they are: forecasts of real cells that were cut short.

In each of three folds a third of the cells is cut at 25%, 50% or 75% of the fleet's median life.
The score is CRPS as a percentage of true life, with the coverage of the 90% interval. Arguments
choose among the fleets.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import DATA

import stanbat as sb
from stanbat.lifetime.history import History
from stanbat.lifetime.passage import recorded_crossing

FLEETS = {"baumhoefer": 1.4, "tongji_nca": 2.6, "severson": 0.9}
VARIANTS = {
    "default": (sb.KneeFade, {}),
    "down_to=None": (sb.KneeFade, {"down_to": None}),
    "residuals='independent'": (sb.KneeFade, {"residuals": "independent"}),
    "covariance='diagonal'": (sb.KneeFade, {"covariance": "diagonal"}),
    "noise='student_t'": (sb.KneeFade, {"noise": "student_t"}),
    "noise_by_cell=False": (sb.KneeFade, {"noise_by_cell": False}),
    "DoubleExponentialFade": (sb.DoubleExponentialFade, {}),
    "SplineFade": (sb.SplineFade, {}),
    "PolynomialFade": (sb.PolynomialFade, {}),
}
SHORT_RUN = {"chains": 2, "warmup": 150, "draws": 200, "max_depth": 7, "engine": "embedded"}


def true_lives(table, threshold):
    lives = {}
    for name, rows in table.groupby("cell", sort=False):
        history = History(rows["cycle"].to_numpy(float), rows["capacity"].to_numpy()).clean
        if history.level.min() <= threshold:
            lives[name] = recorded_crossing(history.cycle, history.level, np.array([threshold]))[0]
    return pd.Series(lives)


def score(model, table, threshold):
    lives, scores = true_lives(table, threshold), []
    for fold in range(3):
        held = lives.iloc[fold::3]
        origins = pd.Series(lives.median() * (1 + np.arange(len(held)) % 3) / 4, held.index)
        origins = origins[origins < held]
        cut = table[~(table["cycle"] > table["cell"].map(origins))]
        draws = model.fit(cut, seed=1, progress=False, **SHORT_RUN).forecast(threshold).draws
        for name in origins.index:
            life, truth = draws.sel(cell=name).values.clip(max=5 * lives.median()), lives[name]
            crps = np.abs(life - truth).mean() - np.abs(life - life[:, None]).mean() / 2
            low, high = np.quantile(life, [0.05, 0.95])
            scores.append((100 * crps / truth, low <= truth <= high))
    return "{:.1f} ({:.0%})".format(*np.mean(scores, axis=0))


def main():
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    fleets = {name: FLEETS[name] for name in sys.argv[1:] or FLEETS}
    tables = {name: sb.read_capacity(DATA / "capacity" / f"{name}.csv") for name in fleets}
    print("| Model |", " | ".join(fleets), "|")
    for label, (make, options) in VARIANTS.items():
        results = [
            score(make(**{"down_to": 0.95 * limit, **options}), tables[name].dropna(), limit)
            for name, limit in fleets.items()
        ]
        print(f"| {label} |", " | ".join(results), "|", flush=True)


if __name__ == "__main__":
    main()
