"""How good a forecast was, and how good a model is over many."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.core.result import interval


def crps(draws: Array, truth: float) -> float:
    """The continuous ranked probability score of the draws' own distribution."""
    ordered, count = np.sort(draws), len(draws)
    spread = (2 * np.arange(count) - count + 1) @ ordered / count**2
    return float(np.abs(ordered - truth).mean() - spread)


def score(draws: Array, life: float, level: float, horizon: float) -> dict[str, float]:
    """A life past the horizon is scored as ending there. A single draw has no interval."""
    draws = np.minimum(draws, horizon)
    low, median, high = np.quantile(draws, interval(level), method="inverted_cdf")
    spread = 1.0 if len(draws) > 1 else np.nan
    return {
        "life": life,
        "median": median,
        "low": low * spread,
        "high": high * spread,
        "crps": 100 * crps(draws, life) / life,
        "error": 100 * (median - life) / life,
        "covered": float(low <= life <= high) * spread,
        "rank": ((draws < life).mean() + (draws <= life).mean()) / 2 * spread,
    }


def capacity_score(draws: Array, truth: Array, reference: float, level: float) -> dict[str, float]:
    """Of `draws[draw, mark]`, in points: hundredths of the reference capacity."""
    low, median, high = np.quantile(draws, interval(level), axis=0)
    each = [crps(column, value) for column, value in zip(draws.T, truth, strict=True)]
    return {
        "capacity_crps": float(100 * np.mean(each) / reference),
        "capacity_error": float(100 * np.abs(median - truth).mean() / reference),
        "capacity_covered": float(((low <= truth) & (truth <= high)).mean()),
    }


def _horizons(scores: pd.DataFrame, alpha: float) -> pd.Series:
    """For each model, how long, on average, before a cell's end its forecasts stay close."""
    latest_first = scores.sort_values("origin", ascending=False)
    close = latest_first["error"].abs() <= 100 * alpha
    cells = [latest_first["model"], latest_first["cell"]]
    lead = (latest_first["life"] - latest_first["origin"]) * close.groupby(cells).cummin()
    return lead.groupby(cells).max().groupby("model").mean()


def summarise(scores: pd.DataFrame, alpha: float, by_origin: bool) -> pd.DataFrame:
    left = scores["life"] - scores["origin"]
    each = pd.DataFrame(
        {
            "crps": scores["crps"],
            "error": scores["error"].abs(),
            "bias": scores["error"],
            "coverage": scores["covered"],
            "width": 100 * (scores["high"] - scores["low"]) / scores["life"],
            "alpha_lambda": (scores["median"] - scores["life"]).abs() <= alpha * left,
        }
    )
    keys = [scores[key] for key in ("model", "origin")[: 1 + by_origin]]
    groups = each.groupby(keys, sort=False)
    table = groups.mean().assign(forecasts=groups.size())
    if "capacity_crps" in scores:
        means = scores.filter(like="capacity_").groupby(keys, sort=False).mean()
        table = table.join(means.rename(columns={"capacity_covered": "capacity_coverage"}))
    if by_origin:
        return table.sort_index()
    table.insert(len(each.columns), "prognostic_horizon", _horizons(scores, alpha))
    return table.sort_values("crps", kind="stable")
