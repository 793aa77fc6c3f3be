"""New readings taken in against the population that a fit has learnt, with no new fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade.analyses.update_rows import Arrival
from stanbat.fade.analyses.update_sampler import Target, draw_cell
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.points import Points, make_points
from stanbat.fade.result import FadeResult
from stanbat.fade.specification import draws
from stanbat.fade.specification.population import Population, cell_parameters

_ODD = 1e-4  # a cell's tail area in the population


class _Redraw:
    """The fit's draws, with one cell after another drawn again."""

    def __init__(self, result: FadeResult, new_cells: int, seed: int) -> None:
        self._result, self._seed, spec = result, seed, result.specification
        self._population = Population.of(spec, result.draws)
        own = [v.name for v in spec.varying] + ["noise_factor"]
        self.values = {
            name: np.pad(v, ((0, 0), (0, new_cells))) if name in own else v
            for name, v in result.draws.items()
        }
        self.pull = np.zeros(spec.size)  # on the typical values, from the new readings
        self.unsettled: list[str] = []
        self.odd: list[str] = []

    def cell(self, j: int, points: Points, conditions: Mapping[str, Any]) -> None:
        result, name, spec = self._result, points.cells[0], self._result.specification
        rng = stream(self._seed, "update", name)
        mean, root = self._population.given(result.design, conditions)
        unroot = np.linalg.inv(root)
        precision = unroot.mT @ unroot
        noise = {part: result.draws[part] for part in spec.residual}
        target = Target(spec, points, noise, mean, precision)
        if j < len(result.cells):
            own = {v.name: result.draws[v.name][:, j] for v in spec.varying}
            starts = cell_parameters(spec, own)
            factor = self.values["noise_factor"][:, j] if target.own_noise else np.ones(len(mean))
            self.pull -= replace(target, points=result.points[j]).pull(starts, np.log(factor))
        else:
            starts = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
        theta, log_factor, settled = draw_cell(target, starts, rng)
        for part, drawn in draws.own_values(spec, theta).items():
            self.values[part][:, j] = drawn
        if target.own_noise:
            self.values["noise_factor"][:, j] = np.exp(log_factor)

        self.pull += target.pull(theta, log_factor)
        distance = ((unroot @ (theta - mean)[..., None]) ** 2).sum(axis=(1, 2))
        distance += (log_factor / noise.get("noise_spread", 1.0)) ** 2
        if special.chdtrc(spec.size + target.own_noise, distance).mean() < _ODD:
            self.odd.append(name)
        if not settled:
            self.unsettled.append(name)

    def drift(self, pull: Array) -> float:
        """To first order, how far a refit would move a typical value, in its posterior sds."""
        doubt = np.atleast_2d(np.cov(self._population.typical.T))
        return float(np.abs(doubt @ pull / np.sqrt(np.diag(doubt))).max())


def updated(
    result: FadeResult, arrival: Arrival, seed: int, progress: bool
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The groups and the record of the updated fit."""
    readings, changed, added = arrival.readings, arrival.changed, arrival.conditions
    places = {name: j for j, name in enumerate([*result.cells, *added])}
    typical = float(np.median([np.ptp(h.cycle) for h in result.data.fitted.values()]))
    points = dict(zip(result.cells, result.points, strict=True))
    redraw = _Redraw(result, len(added), seed)
    with threadpool_limits(1), progress_bar("Updating", len(changed.fitted), progress) as advance:
        for name, history in changed.fitted.items():
            j, points[name] = places[name], make_points({name: history}, result.model.bins, typical)
            known = added.get(name) or {c: values[j] for c, values in result.conditions.items()}
            redraw.cell(j, points[name], known)
            advance(1)

    before = result.record.get("updates") or {"fitted": len(result.data.cell), "pull": 0.0}
    pull = redraw.pull + before["pull"]
    updates = {
        "fitted": before["fitted"],
        "growth": len(readings.cell) / before["fitted"] - 1,
        "pull": pull.tolist(),
        "drift": redraw.drift(pull),
        "unseen": before.get("unseen", []) + arrival.unseen,
        "conditions": before.get("conditions", {}) | added,
    }
    for kind, names in (("odd", redraw.odd), ("unsettled", redraw.unsettled)):
        updates[kind] = [n for n in before.get(kind, []) if n not in changed.fitted] + names
    rows = [np.column_stack([p.cycle[0], p.capacity[0], p.count[0]]) for p in points.values()]
    chains = result.settings["chains"]
    parts = {
        "posterior": draws.to_dataset(
            result.specification, redraw.values, list(places), chains, result.design
        ),
        "sample_stats": result.idata["sample_stats"].to_dataset(),
        **arviz_groups.data_groups(readings, Points.from_rows(list(places), rows)),
    }
    idata = xr.DataTree.from_dict(parts)
    idata.attrs = dict(result.idata.attrs)
    return idata, arrival.record(", holding the population as it was") | {"updates": updates}
