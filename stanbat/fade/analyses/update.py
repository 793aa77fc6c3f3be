"""New readings taken in against the population that a fit has learnt, with no new fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from stanbat.core.errors import DataError, ExtrapolationWarning, warn
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import stream
from stanbat.fade.analyses.untested import unseen_notes
from stanbat.fade.analyses.update_sampler import Target, draw_cell
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.conditions import values_by_cell
from stanbat.fade.data.points import Points, make_points
from stanbat.fade.data.readings import FLAGGED, Readings, screen, trimmed
from stanbat.fade.result import FadeResult
from stanbat.fade.specification import draws
from stanbat.fade.specification.population import Population, cell_parameters
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.report.text import counted, some

_ODD = 1e-4  # a cell's tail area in the population
_UNNAMED = "cell"  # what a table with no cell column calls its one cell
_KEY = ["cell", "cycle", "capacity"]


def _merged(result: FadeResult, new: pd.DataFrame) -> tuple[Readings, Readings]:
    """Every reading, and those of the cells that have new ones, which are screened afresh."""
    old = result.data
    rows = pd.DataFrame({"cell": old.cell, "cycle": old.cycle, "capacity": old.capacity})
    rows["reason"], touched = old.reason, rows["cell"].isin(set(new["cell"]))
    # The longest record goes along, since screening asks that one cell be long enough.
    longest = max(old.fitted, key=lambda name: len(old.fitted[name]))
    table = pd.concat([rows[touched | (rows["cell"] == longest)], new[_KEY]], ignore_index=True)
    aside = np.append(table["reason"].dropna() == FLAGGED, flagged(new))
    order = np.lexsort((table["cycle"], pd.factorize(table["cell"])[0]))
    table, aside = table.iloc[order].reset_index(drop=True), aside[order]
    hidden = table.assign(capacity=table["capacity"].mask(aside))
    screened = screen(hidden, flag_outliers=result.model.outliers == "flag")
    screened = trimmed(screened, result.model.down_to, result.record["unit"])
    table["reason"] = np.where(aside, FLAGGED, screened.reason)
    table = table[table["cell"].isin(set(new["cell"]))]

    places = {name: j for j, name in enumerate(dict.fromkeys([*result.cells, *table["cell"]]))}
    rows = pd.concat([rows[~touched], table])
    rows = rows.iloc[np.argsort(rows["cell"].map(places).to_numpy(float), kind="stable")]

    def readings(frame: pd.DataFrame) -> Readings:
        numbers = (frame[name].to_numpy(float) for name in _KEY[1:])
        cycle, capacity = numbers
        return Readings(frame["cell"].to_numpy(object), cycle, capacity, frame["reason"].to_numpy())

    return readings(rows), readings(table)


def _unrepeated(result: FadeResult, table: pd.DataFrame) -> pd.DataFrame:
    """So that a file which has grown can be given again whole."""
    old = result.data.table()
    old = old.loc[old["cell"].isin(set(table["cell"])), _KEY].round(9).drop_duplicates()
    given = table[_KEY].astype({"cycle": float}).round(9)
    found = given.merge(old, how="left", on=_KEY, indicator=True)["_merge"].to_numpy()
    return table[found == "left_only"]


def _conditions(
    result: FadeResult, table: pd.DataFrame, cells: list[str]
) -> dict[str, dict[str, Any]]:
    covariates = result.design.covariates if cells else []
    stated = {c.column: values_by_cell(c.column, c.kind, table, cells)[0] for c in covariates}
    return {name: {c: v[i] for c, v in stated.items()} for i, name in enumerate(cells)}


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
    result: FadeResult, data: Source, columns: Mapping[str, str] | None, seed: int, progress: bool
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The groups and the record of the updated fit."""
    table = read_capacity(data, columns=columns)
    if (table["cell"] == _UNNAMED).all() and _UNNAMED not in result.cells:
        if len(result.cells) > 1:
            raise DataError("The new rows do not say whose they are. Add a column named 'cell'.")
        table = table.assign(cell=result.cells[0])
    new = _unrepeated(result, table)
    notes = [*result.record["notes"], *table.attrs["stanbat"]["notes"]]
    if repeated := len(table) - len(new):
        notes.append(f"The update skipped {counted(repeated, 'row')} that the fit already had.")
    if new.empty:
        return result.idata.copy(), {**result.record, "notes": list(dict.fromkeys(notes))}

    readings, changed = _merged(result, new)
    places = {name: j for j, name in enumerate(dict.fromkeys([*result.cells, *changed.fitted]))}
    added = _conditions(result, table, list(places)[len(result.cells) :])
    for note in (unseen := unseen_notes(result, added)):
        warn(note, ExtrapolationWarning)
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
    return idata, {**result.record, "notes": list(dict.fromkeys(notes)), "updates": updates}
