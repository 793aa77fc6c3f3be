"""ArviZ's large groups, which a fit makes only when asked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import xarray as xr

from stanbat.core.errors import check_choice
from stanbat.core.seeds import stream
from stanbat.fade.analyses.learnt import learnt_group
from stanbat.fade.analyses.paths import paths_of
from stanbat.fade.data.arviz_groups import by_point
from stanbat.fade.result import FadeResult, RecordsResult
from stanbat.fade.specification import draws
from stanbat.fade.specification.population import Population

GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood")
_PRIOR_DRAWS = 1000


def predictive_groups(
    result: RecordsResult, names: Sequence[str], seed: int
) -> Iterator[tuple[str, xr.Dataset]]:
    for name in names:
        check_choice("group", name, GROUPS)
    if isinstance(result, FadeResult):
        return _of_curve(result, names or GROUPS, seed)
    return ((name, learnt_group(result, name, _PRIOR_DRAWS, seed)) for name in names or GROUPS)


def _of_curve(
    result: FadeResult, names: Sequence[str], seed: int
) -> Iterator[tuple[str, xr.Dataset]]:
    spec, count, rng = result.specification, len(result.cells), stream(seed, "prior")
    population = draws.population_from_prior(spec, _PRIOR_DRAWS, rng, result.design)
    drawn = Population.of(spec, population)
    moved = result.design.columns(result.conditions, count) @ drawn.effects
    given = drawn.typical[:, None] + moved, drawn.root
    prior = draws.new_cells(spec, population, count, rng, given)
    for name in names:
        rng = stream(seed, "group", name)
        values, chains = (prior, 1) if "prior" in name else (None, result.settings["chains"])
        paths = (paths_of(result, j, values) for j in range(count))
        if name == "prior":
            yield name, draws.to_dataset(spec, prior, result.cells, chains, result.design)
        elif name == "log_likelihood":
            yield name, by_point(result.idata, [p.log_likelihood() for p in paths], chains)
        else:
            yield name, by_point(result.idata, [p.replicate(rng) for p in paths], chains)
