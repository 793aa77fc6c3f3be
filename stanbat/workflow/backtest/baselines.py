"""Simple forecasts that a model ought to beat. Each gives draws `[draw, cell]` of end of life."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from stanbat.core.links import Array
from stanbat.lifetime.history import History

_BINS_A_LIFE, _KNOTS = 40, 9
_PENALTIES = np.logspace(-2, 3, 21)
_LEAST_FOR_RIDGE = 3


@dataclass(frozen=True)
class View:
    """What is known at the origin. `lives` are those of the training cells that have one."""

    histories: dict[str, History]
    limits: dict[str, float]
    lives: pd.Series
    cells: list[str]
    origin: float
    horizon: float

    @property
    def survivors(self) -> pd.Series:
        lives = self.lives[self.lives > self.origin]
        return lives[[self.histories[name].cycle[0] <= self.origin for name in lives.index]]


def fleet(view: View) -> Array | None:
    """The lives of the training cells that outlived the origin."""
    lives = view.survivors.to_numpy()
    return np.tile(lives[:, None], len(view.cells)) if len(lives) else None


def _ridge_features(history: History, origin: float, width: float) -> Array:
    seen = history.only(history.cycle <= origin)
    bins = pd.DataFrame({"cycle": seen.cycle, "capacity": seen.capacity})
    bins = bins.groupby(seen.cycle // width).median()
    levels = np.interp(np.linspace(0, origin, _KNOTS), bins["cycle"], bins["capacity"])
    return np.append(levels[0], np.diff(levels))


def ridge(view: View) -> Array | None:
    """Log life on the first level and 8 differences. Leaving one out gives penalty and spread."""
    lives = view.survivors
    if len(lives) < _LEAST_FOR_RIDGE:
        return None
    width, logs = view.lives.median() / _BINS_A_LIFE, np.log(lives.to_numpy())
    names = [*lives.index, *view.cells]
    features = np.array([_ridge_features(view.histories[n], view.origin, width) for n in names])
    known = features[: len(lives)]
    sd = known.std(axis=0)
    features = (features - known.mean(axis=0)) / np.where(sd > 1e-12, sd, np.inf)
    known, fits = features[: len(lives)], []
    for penalty in _PENALTIES:
        solved = np.linalg.solve(known.T @ known + penalty * np.eye(_KNOTS), known.T)
        slopes = solved @ (logs - logs.mean())
        leverage = (known * solved.T).sum(axis=1) + 1 / len(logs)
        fits.append(
            (np.mean(((logs - logs.mean() - known @ slopes) / (1 - leverage)) ** 2), slopes)
        )
    variance, slopes = min(fits, key=lambda fit: fit[0])
    spread = np.sqrt(variance) * special.ndtri((np.arange(1000) + 0.5) / 1000)
    drawn = logs.mean() + features[len(lives) :] @ slopes + spread[:, None]
    return np.asarray(np.exp(drawn.clip(max=100)))


def _crossings(view: View, curve_of: Callable[[History], Callable[[Array], Array]]) -> Array:
    """One life for each cell, from a curve fitted to it alone."""
    ahead = view.origin + np.geomspace(1e-6, 1, 4000) * (view.horizon - view.origin)
    lives = []
    for name in view.cells:
        with np.errstate(all="ignore"):
            below = curve_of(view.histories[name].clean)(ahead) <= view.limits[name]
        lives.append(ahead[below.argmax()] if below.any() else np.inf)
    return np.array([lives])


def _line(history: History) -> Callable[[Array], Array]:
    recent = history.only(slice(max(min(len(history) // 2, len(history) - 2), 0), None))
    degree = int(np.ptp(recent.cycle) > 0)
    return np.poly1d(np.polyfit(recent.cycle + (not degree), recent.capacity, degree))


def _two_exponentials(history: History) -> Callable[[Array], Array]:
    """The amplitudes are linear, so only the rates are searched for, from several starts."""
    if len(np.unique(history.cycle)) < 4:
        return _line(history)
    span = history.cycle[-1]

    def solved(rates: Array) -> tuple[Array, Array]:
        terms = np.exp(np.outer(history.cycle / span, rates))
        amplitudes = np.linalg.lstsq(terms, history.capacity)[0]
        return terms @ amplitudes - history.capacity, amplitudes

    tries = [
        optimize.least_squares(lambda r: solved(r)[0], [-0.05, second], bounds=(-30, 30))
        for second in (-8, -1, 1, 6)
    ]
    rates = min(tries, key=lambda found: found.cost).x
    return lambda cycles: np.exp(np.outer(cycles / span, rates).clip(max=600)) @ solved(rates)[1]


BASELINES: dict[str, Callable[[View], Array | None]] = {
    "fleet": fleet,
    "ridge": ridge,
    "linear": lambda view: _crossings(view, _line),
    "least-squares exponential": lambda view: _crossings(view, _two_exponentials),
}
REGRESSION = "regression"  # of log life on the stresses, where conditions are left out
NAMES = (*BASELINES, REGRESSION)
