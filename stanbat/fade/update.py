"""New readings taken in against the population that a fit has learnt, with no new fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from stanbat.core.errors import DataError, ExtrapolationWarning, warn
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade import draws, groups
from stanbat.fade.covariates import values_by_cell
from stanbat.fade.one_cell import Target, draw_cell
from stanbat.fade.points import Points, make_points
from stanbat.fade.population import Population, cell_parameters
from stanbat.fade.readings import FLAGGED, Readings
from stanbat.fade.untested import unseen_notes
from stanbat.io.capacity import read_capacity
from stanbat.io.summary import flagged
from stanbat.io.table import Source
from stanbat.report.text import counted, some

if TYPE_CHECKING:
    from stanbat.fade.fit import FadeFit

_MOST_GROWTH = 0.25  # of the readings fitted
_MOST_DRIFT = 1.0  # of a typical value, in its posterior sds
_ODD = 1e-4  # a cell's tail area in the population
_UNNAMED = "cell"  # what a table with no cell column calls its one cell
_KEY = ["cell", "cycle", "capacity"]


def _merged(fit: FadeFit, new: pd.DataFrame) -> tuple[Readings, Readings]:
    """Every reading, and those of the cells that have new ones, which are screened afresh."""
    old = fit._readings
    rows = pd.DataFrame({"cell": old.cell, "cycle": old.cycle, "capacity": old.capacity})
    rows["reason"], touched = old.reason, rows["cell"].isin(set(new["cell"]))
    # The longest record goes along, since screening asks that one cell be long enough.
    longest = max(old.fitted, key=lambda name: len(old.fitted[name]))
    table = pd.concat([rows[touched | (rows["cell"] == longest)], new[_KEY]], ignore_index=True)
    aside = np.append(table["reason"].dropna() == FLAGGED, flagged(new))
    order = np.lexsort((table["cycle"], pd.factorize(table["cell"])[0]))
    table, aside = table.iloc[order].reset_index(drop=True), aside[order]
    hidden = table.assign(capacity=table["capacity"].mask(aside))
    hidden.attrs = {"stanbat": {"unit": fit._record["unit"]}}
    table["reason"] = np.where(aside, FLAGGED, fit.model._screen(hidden).reason)
    table = table[table["cell"].isin(set(new["cell"]))]

    places = {name: j for j, name in enumerate(dict.fromkeys([*fit._cells, *table["cell"]]))}
    rows = pd.concat([rows[~touched], table])
    rows = rows.iloc[np.argsort(rows["cell"].map(places).to_numpy(float), kind="stable")]

    def readings(frame: pd.DataFrame) -> Readings:
        numbers = (frame[name].to_numpy(float) for name in _KEY[1:])
        cycle, capacity = numbers
        return Readings(frame["cell"].to_numpy(object), cycle, capacity, frame["reason"].to_numpy())

    return readings(rows), readings(table)


def _unrepeated(fit: FadeFit, table: pd.DataFrame) -> pd.DataFrame:
    """So that a file which has grown can be given again whole."""
    old = fit._readings.table()
    old = old.loc[old["cell"].isin(set(table["cell"])), _KEY].round(9).drop_duplicates()
    given = table[_KEY].astype({"cycle": float}).round(9)
    found = given.merge(old, how="left", on=_KEY, indicator=True)["_merge"].to_numpy()
    return table[found == "left_only"]


def _conditions(fit: FadeFit, table: pd.DataFrame, cells: list[str]) -> dict[str, dict[str, Any]]:
    covariates = fit._design.covariates if cells else []
    stated = {c.column: values_by_cell(c.column, c.kind, table, cells)[0] for c in covariates}
    return {name: {c: v[i] for c, v in stated.items()} for i, name in enumerate(cells)}


class _Redraw:
    """The fit's draws, with one cell after another drawn again."""

    def __init__(self, fit: FadeFit, new_cells: int, seed: int) -> None:
        self._fit, self._seed, structure = fit, seed, fit._structure
        self._population = Population.of(structure, fit._values)
        own = [v.name for v in structure.varying] + ["noise_factor"]
        self.values = {
            name: np.pad(v, ((0, 0), (0, new_cells))) if name in own else v
            for name, v in fit._values.items()
        }
        self.pull = np.zeros(structure.size)  # on the typical values, from the new readings
        self.unsettled: list[str] = []
        self.odd: list[str] = []

    def cell(self, j: int, points: Points, conditions: Mapping[str, Any]) -> None:
        fit, name, structure = self._fit, points.cells[0], self._fit._structure
        rng = stream(self._seed, "update", name)
        mean, root = self._population.given(fit._design, conditions)
        unroot = np.linalg.inv(root)
        precision = unroot.mT @ unroot
        noise = {part: fit._values[part] for part in structure.residual}
        target = Target(structure, points, noise, mean, precision)
        if j < len(fit._cells):
            own = {v.name: fit._values[v.name][:, j] for v in structure.varying}
            starts = cell_parameters(structure, own)
            factor = self.values["noise_factor"][:, j] if target.own_noise else np.ones(len(mean))
            self.pull -= replace(target, points=fit._points[j]).pull(starts, np.log(factor))
        else:
            starts = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
        theta, log_factor, settled = draw_cell(target, starts, rng)
        for part, drawn in draws.own_values(structure, theta).items():
            self.values[part][:, j] = drawn
        if target.own_noise:
            self.values["noise_factor"][:, j] = np.exp(log_factor)

        self.pull += target.pull(theta, log_factor)
        distance = ((unroot @ (theta - mean)[..., None]) ** 2).sum(axis=(1, 2))
        distance += (log_factor / noise.get("noise_spread", 1.0)) ** 2
        if special.chdtrc(structure.size + target.own_noise, distance).mean() < _ODD:
            self.odd.append(name)
        if not settled:
            self.unsettled.append(name)

    def drift(self, pull: Array) -> float:
        """To first order, how far a refit would move a typical value, in its posterior sds."""
        doubt = np.atleast_2d(np.cov(self._population.typical.T))
        return float(np.abs(doubt @ pull / np.sqrt(np.diag(doubt))).max())


def refit_reasons(updates: Mapping[str, Any] | None) -> list[str]:
    """From the running totals that an updated fit records."""
    if updates is None:
        return []
    cases = [
        (updates["growth"] > _MOST_GROWTH, f"the data have grown by {updates['growth']:.0%}"),
        (
            updates["drift"] > _MOST_DRIFT,
            f"the new readings would move the population by {updates['drift']:.1f} sds",
        ),
        (updates["odd"], f"the population does not describe {some(updates['odd'])}"),
        (updates["unsettled"], f"the draws did not settle for {some(updates['unsettled'])}"),
        (updates["unseen"], "a new cell has conditions outside those fitted"),
    ]
    return [why for due, why in cases if due]


def updated(
    fit: FadeFit, data: Source, columns: Mapping[str, str] | None, seed: int, progress: bool
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The groups and the record of the updated fit."""
    table = read_capacity(data, columns=columns)
    if (table["cell"] == _UNNAMED).all() and _UNNAMED not in fit._cells:
        if len(fit._cells) > 1:
            raise DataError("The new rows do not say whose they are. Add a column named 'cell'.")
        table = table.assign(cell=fit._cells[0])
    new = _unrepeated(fit, table)
    notes = [*fit._record["notes"], *table.attrs["stanbat"]["notes"]]
    if repeated := len(table) - len(new):
        notes.append(f"The update skipped {counted(repeated, 'row')} that the fit already had.")
    if new.empty:
        return fit.idata.copy(), {**fit._record, "notes": list(dict.fromkeys(notes))}

    readings, changed = _merged(fit, new)
    places = {name: j for j, name in enumerate(dict.fromkeys([*fit._cells, *changed.fitted]))}
    added = _conditions(fit, table, list(places)[len(fit._cells) :])
    for note in (unseen := unseen_notes(fit, added)):
        warn(note, ExtrapolationWarning)
    typical = float(np.median([np.ptp(h.cycle) for h in fit._readings.fitted.values()]))
    points = dict(zip(fit._cells, fit._points, strict=True))
    redraw = _Redraw(fit, len(added), seed)
    with threadpool_limits(1), progress_bar("Updating", len(changed.fitted), progress) as advance:
        for name, history in changed.fitted.items():
            j, points[name] = places[name], make_points({name: history}, fit.model.bins, typical)
            known = added.get(name) or {c: values[j] for c, values in fit._conditions.items()}
            redraw.cell(j, points[name], known)
            advance(1)

    before = fit._record.get("updates") or {"fitted": len(fit._readings.cell), "pull": 0.0}
    pull = redraw.pull + before["pull"]
    updates = {
        "fitted": before["fitted"],
        "growth": len(readings.cell) / before["fitted"] - 1,
        "pull": pull.tolist(),
        "drift": redraw.drift(pull),
        "unseen": before.get("unseen", []) + unseen,
        "conditions": before.get("conditions", {}) | added,
    }
    for kind, names in (("odd", redraw.odd), ("unsettled", redraw.unsettled)):
        updates[kind] = [n for n in before.get(kind, []) if n not in changed.fitted] + names
    notes.append(
        f"Updated {counted(len(changed.fitted), 'cell')} with {counted(len(new), 'new row')}, "
        "holding the population as it was. fit.data says which rows are set aside."
        + f" New to the fit: {some(list(added))}."
        * bool(added)
    )
    rows = [np.column_stack([p.cycle[0], p.capacity[0], p.count[0]]) for p in points.values()]
    chains = fit.settings["chains"]
    parts = {
        "posterior": draws.to_dataset(
            fit._structure, redraw.values, list(places), chains, fit._design
        ),
        "sample_stats": fit.idata["sample_stats"].to_dataset(),
        **groups.data_groups(readings, Points.from_rows(list(places), rows)),
    }
    idata = xr.DataTree.from_dict(parts)
    idata.attrs = dict(fit.idata.attrs)
    return idata, {**fit._record, "notes": list(dict.fromkeys(notes)), "updates": updates}
