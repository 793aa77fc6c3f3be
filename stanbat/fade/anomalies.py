"""How unlikely each cell is, given the others."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from stanbat.core.errors import DataError, check_between
from stanbat.core.links import Array
from stanbat.fade import draws
from stanbat.fade.population import Population, cell_parameters

if TYPE_CHECKING:
    from stanbat.fade.fit import FadeFit

_DRAWS = 200
_LEAST_CELLS = 3
_SUSPECT = 0.002  # a cell less likely than this is no yardstick for the others
_FIRST_TRUSTED = 0.75  # of a fleet of 8 or more, so that several odd cells cannot hide one another
_ROUNDS = 10


def _departures(fit: FadeFit) -> tuple[list[str], Array, Array]:
    """Names, `[draw, cell, name]` with the covariates' effects taken out, and the priors' sds."""
    structure, values = fit._structure, draws.thinned(fit._values, _DRAWS)
    terms = fit._design.columns(fit._conditions, len(fit._cells))
    own = cell_parameters(structure, values) - terms @ Population.of(structure, values).effects
    names, spreads = [v.name for v in structure.varying], [v.spread for v in structure.varying]
    if "noise_factor" in values:
        own = np.concatenate([own, np.log(values["noise_factor"])[..., None]], axis=-1)
        names, spreads = [*names, "noise_factor"], [*spreads, structure.residual["noise_spread"]]
    return names, own, np.array([spread.quantile(0.5) for spread in spreads])


def _tails(scores: Array, trusted: Array) -> Array:
    """Each cell's tail area under the Student t that the other trusted cells predict for it.

    That is the posterior predictive of a Normal population, with an inverse Wishart prior that is
    worth two cells. Taking a trusted cell out is a rank-one change.
    """
    size, count = scores.shape[-1], int(trusted.sum())
    away = scores - scores[:, trusted].mean(axis=1, keepdims=True)
    scatter = np.eye(size) + away[:, trusted].mT @ away[:, trusted]
    distance = ((away @ np.linalg.inv(scatter)) * away).sum(axis=-1)
    inside = np.where(
        trusted, 1 - distance * count / (count - 1), 1 / (1 + distance * count / (count + 1))
    )
    df = count - trusted + 1
    return np.asarray(special.betainc(df / 2, size / 2, inside.clip(0, 1)).mean(axis=0))


def find_anomalies(fit: FadeFit, level: float) -> pd.DataFrame:
    check_between("level", level, 0, 1)
    cells = fit._cells
    if len(cells) < _LEAST_CELLS:
        raise DataError(
            f"A cell can be odd only among others. Fit at least {_LEAST_CELLS} cells together."
        )
    names, own, prior_sds = _departures(fit)
    own = own - np.median(own, axis=1, keepdims=True)
    usual = 1.4826 * np.median(np.abs(own), axis=1).mean(axis=0)
    scores = own / np.minimum(usual, prior_sds)
    sds = own.mean(axis=0) / usual

    far = np.abs(sds).max(axis=1)
    trusted = far <= np.quantile(far, _FIRST_TRUSTED if len(cells) >= 8 else 1)
    for _ in range(_ROUNDS):
        chance = _tails(scores, trusted)
        passed = chance >= min(_SUSPECT, np.median(chance))
        if (passed == trusted).all():
            break
        trusted = passed
    worst = np.abs(sds).argmax(axis=1)
    table = {
        "p_value": chance,
        "flagged": chance < level,
        "parameter": np.array(names)[worst],
        "sds_off": sds[np.arange(len(cells)), worst],
    }
    return pd.DataFrame(table, pd.Index(cells, name="cell")).sort_values("p_value", kind="stable")
