"""How unlikely each cell is, given the others: in its parameters, early readings and signals.

The second catches what a flexible curve would absorb, such as a step.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from stanbat.core.errors import DataError, check_between
from stanbat.core.links import Array
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification import draws
from stanbat.fade.specification.population import Population, cell_parameters
from stanbat.lifetime.signals.oddness import odd_signals
from stanbat.outlook.paths import interpolated
from stanbat.outlook.untested import usual_loss, whole_times

_DRAWS = 200
_LEAST_CELLS = 3
_SUSPECT = 2e-4  # a cell less likely than this is no yardstick for the others
_FIRST_TRUSTED = 0.75  # of a fleet of 8 or more, so that several odd cells cannot hide one another
_ROUNDS = 10
_WIDEST = np.array([0.01, 0.2, 0.2])  # the sds that a sound lot is expected to have, in those logs
_EARLY = np.linspace(0, 0.5, 6)  # shares of the median record, before the knees spread the cells
_LEAST_EARLY = 12  # cells that have got that far
_LEAST_CHANGE = 0.003  # of capacity: cells that differ by less are alike, however precise the data


def _departures(result: FadeResult) -> tuple[list[str], Array, Array]:
    """Names, `[draw, cell, name]` with the covariates' effects taken out, and the priors' sds."""
    spec, values = result.specification, draws.thinned(result.draws, _DRAWS)
    terms = result.design.columns(result.conditions, len(result.cells))
    own = cell_parameters(spec, values) - terms @ Population.of(spec, values).effects
    names, spreads = [v.name for v in spec.varying], [v.spread for v in spec.varying]
    if "noise_factor" in values:
        own = np.concatenate([own, np.log(values["noise_factor"])[..., None]], axis=-1)
        names, spreads = [*names, "noise_factor"], [*spreads, spec.residual["noise_spread"]]
    return names, own, np.array([spread.quantile(0.5) for spread in spreads])


def _paces(result: RecordsResult) -> tuple[list[str], Array, Array]:
    """The same where no curve was declared: the logs of the first level, and of two ages."""
    outlook, usual = result.outlook, usual_loss(result.outlook.fleet.now)
    losses, started = [usual / 3, usual], outlook.fleet.started
    own = np.empty((_DRAWS, len(result.cells), 3))
    own[..., 0] = np.log(result.data.initial.capacity)
    for j in started:
        times = whole_times(outlook, j, _DRAWS, result.seed(), usual)
        own[:, j, 1:] = np.transpose([interpolated(times, np.full(_DRAWS, d)) for d in losses])
    waiting = np.setdiff1d(np.arange(own.shape[1]), started)
    own[:, waiting, 1:] = np.median(own[:, started, 1:], axis=1, keepdims=True)
    design = np.column_stack([np.ones(own.shape[1]), result.design.matrix])
    if 1 < design.shape[1] < own.shape[1] / 3:
        own -= design @ np.linalg.lstsq(design, own.mean(axis=0))[0]
    return ["initial", *(f"age at a loss of {d:.0%}" for d in losses)], own, _WIDEST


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


def _judge(names: list[str], own: Array, most_sds: Array | float, least_sd: float) -> pd.DataFrame:
    """For `own[draw, cell, name]`. The prior expects the fleet's usual sds, within these limits."""
    own = own - np.median(own, axis=1, keepdims=True)
    usual = np.maximum(1.4826 * np.median(np.abs(own), axis=1).mean(axis=0), least_sd)
    scores, sds = own / np.minimum(usual, most_sds), own.mean(axis=0) / usual
    far = np.abs(sds).max(axis=1)
    trusted = far <= np.quantile(far, _FIRST_TRUSTED if len(far) >= 8 else 1)
    for _ in range(_ROUNDS):
        chance = _tails(scores, trusted)
        passed = chance >= min(_SUSPECT, np.median(chance))
        if (passed == trusted).all():
            break
        trusted = passed
    worst = np.abs(sds).argmax(axis=1)
    off = sds[np.arange(len(far)), worst]
    return pd.DataFrame({"p_value": chance, "feature": np.array(names)[worst], "sds_off": off})


def _early_readings(result: RecordsResult) -> list[pd.DataFrame]:
    """Each cell's first level and its changes, as far as it has got, beside all that got so far."""
    histories = [history.clean for history in result.data.whole.values()]
    first, last = np.array([history.cycle[[0, -1]] for history in histories]).T
    cycles = np.median(first) + _EARLY * np.median(last - first)
    levels = np.array([np.interp(cycles, history.cycle, history.level) for history in histories])
    changes = np.diff(levels, prepend=0)
    names = ["first capacity", *(f"change by {result.units.at(cycle)}" for cycle in cycles[1:])]
    reached = np.searchsorted(cycles, last, side="right") * (first <= cycles[:2].mean())
    terms = result.design.columns(result.conditions, len(histories))
    least_sd = _LEAST_CHANGE * float(np.median(levels))
    tables = []
    for count in np.unique(reached[reached > 0]):
        rows = np.flatnonzero(reached >= count)
        design = np.column_stack([np.ones(len(rows)), terms[rows]])
        if len(rows) >= _LEAST_EARLY * design.shape[1] ** 0.5 and len(rows) > 3 * design.shape[1]:
            own = changes[rows, :count]
            own = own - design @ np.linalg.lstsq(design, own)[0]
            table = _judge(names, own[None], np.inf, least_sd).set_index(rows)
            tables.append(table[reached[rows] == count])
    return tables


def _signals(result: RecordsResult) -> list[pd.DataFrame]:
    if result.data.signals is None:
        return []
    terms = result.design.columns(result.conditions, len(result.cells))
    return odd_signals(result.data.signals, result.cells, result.data.ages, terms)


def find_anomalies(result: RecordsResult, significance: float = 0.01) -> pd.DataFrame:
    check_between("significance", significance, 0, 1)
    if len(result.cells) < _LEAST_CELLS:
        raise DataError(
            f"A cell can be odd only among others. Fit at least {_LEAST_CELLS} cells together."
        )
    if isinstance(result, FadeResult):
        whole = _judge(*_departures(result), 0.0)
    else:
        whole = _judge(*_paces(result), _LEAST_CHANGE)
    tests = pd.concat([whole, *_early_readings(result), *_signals(result)])
    tests["p_value"] *= tests.groupby(level=0)["p_value"].transform("size")  # Bonferroni
    table = tests.sort_values("p_value", kind="stable").groupby(level=0).head(1)
    table = table.assign(p_value=table["p_value"].clip(upper=1))
    table.insert(1, "flagged", table["p_value"] < significance)
    return table.set_index(pd.Index(np.array(result.cells, object)[table.index], name="cell"))
