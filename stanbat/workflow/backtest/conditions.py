"""A backtest that leaves out whole conditions, and forecasts their cells from the stresses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stanbat.core.errors import DataError, OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.fade.stress.data.asked import conditions_of
from stanbat.fade.stress.model import StressFade, read_by
from stanbat.lifetime.model import forecasts_life
from stanbat.workflow.backtest.baselines import REGRESSION
from stanbat.workflow.backtest.forecasters import Answer
from stanbat.workflow.backtest.trials import Lives, Trial, check_ended

_LEVELS = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Design:
    """By cell, for those whose stresses never changed: its condition, and its linear terms."""

    condition: pd.Series
    terms: pd.DataFrame
    asked: dict[str, dict[str, Any]]  # what `conditions=` takes

    @classmethod
    def of(cls, models: Mapping[str, Any], table: pd.DataFrame) -> Design:
        """As the first `StressFade` has it."""
        stressed = [model for model in models.values() if isinstance(model, StressFade)]
        if not stressed or not all(
            isinstance(m, str) or forecasts_life(m) for m in models.values()
        ):
            raise OptionError(
                "To leave out conditions, name the stresses that make one: give a sb.StressFade, "
                "or stresses= (--stress). Any other model must be a fade model."
            )
        _, readings, test = read_by(stressed[0], table)
        trial, names = test.trial, pd.Index(list(readings.fitted))
        steady = (trial.stress == trial.stress[0]).all(axis=(0, 2))
        terms = [s.linear(trial.stress[0, :, i]) for i, s in enumerate(test.layout.stresses)]
        asked = table.groupby("cell", sort=False).last().drop(columns=["cycle", "capacity"])
        for model in reversed(stressed):
            _, own, laid_out = read_by(model, table)
            stated = conditions_of(laid_out.layout, laid_out.trial).set_axis(list(own.fitted))
            asked = asked.assign(**dict(stated.items()))
        return cls(
            pd.Series(trial.condition, names)[steady],
            pd.DataFrame(np.hstack([np.ones((len(names), 1)), *terms]), names)[steady],
            asked.to_dict("index"),
        )

    def plan(self, lives: Lives, folds: int, seed: int) -> list[Trial]:
        """Only a condition with a known life is ever left out."""
        check_ended(lives)
        ended = lives.table["life"].dropna().index.intersection(self.condition.index)
        known = stream(seed, "conditions").permutation(self.condition[ended].unique())
        if not len(known):
            raise DataError("Every cell that ended had changing stress, so none can be left out.")
        trials = []
        for fold in range(count := min(check_count("folds", folds, 2), len(known))):
            held = list(self.condition.index[self.condition.isin(known[fold::count])])
            scored = [name for name in held if name in ended]
            trials.append(Trial(fold + 1, 0.0, held, scored, {n: self.asked[n] for n in scored}))
        return trials

    def baselines(self, lives: Lives, trial: Trial) -> dict[str, Answer]:
        """The lives of the other cells, and least squares for their logarithm."""
        known = lives.table["life"].reindex(self.terms.index).drop(trial.held).dropna()
        known = known[known > 0]
        terms, new = (self.terms.loc[cells].to_numpy() for cells in (known.index, trial.scored))
        found = {"fleet": np.tile(known.to_numpy()[:, None], len(new))}
        found[REGRESSION] = _regression(terms, np.log(known.to_numpy()), new)
        return {name: Answer(draws) for name, draws in found.items() if len(draws)}


def _regression(terms: Array, logs: Array, new: Array) -> Array:
    """Quantiles `[draw, cell]` of the usual prediction interval; none if the cells are too few."""
    if not len(logs) or (spare := len(logs) - np.linalg.matrix_rank(terms)) < 2:
        return np.empty((0, len(new)))
    solved = np.linalg.pinv(terms)
    variance = ((logs - terms @ solved @ logs) ** 2).sum() / spare
    sd = np.sqrt(variance * (1 + ((new @ solved) ** 2).sum(axis=1)))
    drawn = new @ solved @ logs + sd * stats.t.ppf(_LEVELS, spare)[:, None]
    return np.asarray(np.exp(drawn.clip(max=100)))
