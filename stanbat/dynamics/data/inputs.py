"""From a user's table to the rows that are regressed, and what a fit keeps of them."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.errors import DataError
from stanbat.core.files import Columns
from stanbat.core.links import Array
from stanbat.core.model import Model
from stanbat.dynamics.data import derivatives, trajectories
from stanbat.dynamics.data.design import Design, Rows, redundancy_notes
from stanbat.dynamics.data.readings import (
    Readings,
    check_columns,
    numbers_in,
    numeric_columns,
    open_table,
)
from stanbat.dynamics.data.trajectories import Sources
from stanbat.dynamics.specification.library import Terms
from stanbat.io.files.source import Source

_LEAST_ROWS = 3


@dataclass(frozen=True)
class Inputs:
    """`origin` is what the fit records of how the table was read."""

    readings: Readings
    terms: Terms
    rows: Rows
    equations: list[str]
    origin: dict[str, Any]

    def designs(self, progress: bool) -> list[Design]:
        if (count := self.rows.targets.shape[1]) < _LEAST_ROWS:
            raise DataError(
                f"The data give {count} of the {_LEAST_ROWS} rows that a regression needs at the "
                "least. Add readings or, for a weak form, use a shorter window."
            )
        designs = self.rows.designs(self.terms, progress, self.readings.notes)
        self.readings.notes += redundancy_notes(designs[0], self.terms.names)
        return designs

    def groups(self, designs: list[Design], mean: Array) -> dict[str, xr.Dataset]:
        """For idata. `mean[term, equation]` is the coefficients' posterior mean."""
        fitted = np.array([b @ d.shown_terms for b, d in zip(mean.T, designs, strict=True)]).T
        targets = np.array([d.shown_target for d in designs]).T
        coords = {"point": designs[0].shown, "equation": self.equations}
        constant = self.readings.to_dataset().assign(fitted=xr.DataArray(fitted, coords))
        observed = xr.Dataset({"target": (tuple(coords), targets)}, coords)
        return {"observed_data": observed, "constant_data": constant}

    def record(self) -> dict[str, Any]:
        return self.origin | {
            "notes": self.readings.notes,
            "rows": [len(self.readings.set_aside), self.rows.targets.shape[1]],
            "variables": self.terms.variables,
            "ranges": self.terms.ranges,
            "labels": self.readings.labels,
            "truth": _truth(self.origin["truth"], self.terms.names, self.equations),
        }


def _truth(given: Any, terms: list[str], equations: list[str]) -> list[list[float]] | None:
    """`[term][equation]`, if the table was simulated from these very terms."""
    try:
        if all(set(given[equation]) <= set(terms) for equation in equations):
            return [[float(given[e].get(term, 0)) for e in equations] for term in terms]
    except (TypeError, KeyError, ValueError, AttributeError):
        pass
    return None


def _terms(model: Model, readings: Readings, variables: list[str]) -> Terms:
    ranges, sample = readings.ranges(variables), readings.sample(variables)
    return Terms(model.library, model.degree, variables, ranges, sample)


def of_trajectories(model: Model, data: Sources, columns: Columns | None) -> Inputs:
    rates = model.derivative if isinstance(model.derivative, dict) else {}
    readings, roles, origin = trajectories.read(
        data, columns, model.states, model.controls, rates, model.outliers == "flag"
    )
    terms = _terms(model, readings, roles.variables)
    try:
        with np.errstate(all="raise", under="ignore"):
            rows, derivative, scatter = derivatives.rows_of(
                readings, roles, model.derivative, len(terms.names)
            )
    except (FloatingPointError, np.linalg.LinAlgError):
        raise DataError(
            f"Some steps in {roles.time!r} are too small beside the others for a derivative. "
            "Round the times, so that readings at nearly the same time are averaged."
        ) from None
    record = {"layout": asdict(roles), "derivative": derivative, "scatter": scatter.tolist()}
    return Inputs(readings, terms, rows, roles.states, origin | record)


def of_table(model: Model, data: Source, columns: Columns | None) -> Inputs:
    table, origin = open_table(data)
    target = check_columns(columns, ["target"], table).get("target", model.target)
    notes = origin.pop("notes")
    values = numbers_in(table, target, "target")
    found = numeric_columns(table, (t for t in table.columns if t != target), notes)
    if not found:
        raise DataError(f"There is no column of numbers beside {target!r}. Add the candidates.")
    readings, variables = Readings.of({**found, target: values}, notes), list(found)
    kept, whole = readings.kept, not readings.set_aside.any()
    rows = Rows(
        lambda part: readings.stack(variables, part if whole else kept[part]),
        values[None, kept],
    )
    return Inputs(readings, _terms(model, readings, variables), rows, [target], origin)
