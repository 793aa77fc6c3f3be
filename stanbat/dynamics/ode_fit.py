"""Fitted differential equations."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.core.seeds import stream
from stanbat.core.thinning import draws_to_predict
from stanbat.dynamics import plots, trajectories
from stanbat.dynamics.courses import course_of
from stanbat.dynamics.fit import SparseFit
from stanbat.dynamics.integrate import BLOWN_UP, TOO_STIFF, integrate
from stanbat.dynamics.readings import numbers_in, open_table
from stanbat.dynamics.trajectories import Layout
from stanbat.io.files.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DynamicsFit(SparseFit):
    """What `SparseDynamics.fit()` returns. Each equation has its state's name."""

    _kinds_of_plot = ("inclusion", "trajectories", "fit")

    @cached_property
    def _layout(self) -> Layout:
        return Layout(**self._record["layout"])

    def _left_side(self, equation: str) -> tuple[str, ...]:
        return equation, self._layout.time

    def _figure(self, kind: str, options: dict[str, Any]) -> Figure:
        if kind != "trajectories":
            return super()._figure(kind, options)
        valid = inspect.signature(self.predict).parameters
        for name in options.keys() - valid.keys():
            raise unknown("option", name, valid)
        return plots.plot_trajectories(self, [options])[0]

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        table, readings = super().data, self._readings
        if self._layout.trajectory or len(readings.labels) > 1:
            labels = np.array(readings.labels, dtype=object)[readings.trajectory]
            table.insert(0, self._layout.trajectory or "trajectory", labels)
        return table

    def _own(self, trajectory: object) -> dict[str, Array]:
        """The columns of a trajectory that was fitted; the first for None."""
        readings = self._readings
        rows = trajectories.in_order(readings, self._layout)
        owner = readings.trajectory[rows]
        labels = {readings.labels[i]: i for i in np.unique(owner)}
        if trajectory is not None and str(trajectory) not in labels:
            raise unknown("trajectory", trajectory, list(labels)[:60])
        rows = rows[owner == (owner[0] if trajectory is None else labels[str(trajectory)])]
        return {name: values[rows] for name, values in readings.columns.items()}

    def _given(self, data: Source, columns: Mapping[str, str] | None) -> dict[str, Array]:
        table, layout = open_table(data)[0], self._layout
        if columns is None and layout.time in table:
            columns = {"time": layout.time}
        title, group = trajectories.roles_in(table, columns, layout.variables)
        if any(name in table and table[name].nunique() > 1 for name in (group, layout.trajectory)):
            raise DataError("The table has several trajectories. Give the rows of one at a time.")
        time, _ = trajectories.time_in(table[title], [], self._record.get("epoch"))
        steps = np.diff(time[np.isfinite(time)])
        if (steps > 0).any() and (steps < 0).any():
            raise DataError(
                f"Time runs backwards in column {title!r}. Sort the rows or, if they are several "
                "trajectories, give one at a time."
            )
        order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]
        found = {
            v: numbers_in(table, v, "variable")
            for v in layout.variables
            if v in table and v != title
        }
        return {name: values[order] for name, values in (found | {layout.time: time}).items()}

    def predict(
        self,
        data: Source | None = None,
        *,
        times: Iterable[float] | None = None,
        initial: Mapping[str, float] | None = None,
        controls: Mapping[str, float] | None = None,
        trajectory: Any = None,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        progress: bool = True,
        columns: Mapping[str, str] | None = None,
    ) -> xr.DataArray:
        """Posterior draws integrated forward, with dimensions `sample`, `time` and `state`.

        A draw that blows up is NaN from then on. `attrs["blown_up"]` counts those, and
        `attrs["too_stiff"]` any that were given up for their tiny steps.

        Args:
            data: One trajectory, with the time, any controls, and the states on its first row. By
                default, one that was fitted.
            times: By default the trajectory's own, or 2,000 of them.
            initial: States by name, in place of the first row's. With all of them, the start is the
                first of `times`.
            controls: Values by name, to hold throughout.
            trajectory: Which of those that were fitted, by its label; by default the first.
            noise: Add the scatter that the readings had.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 50).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        if data is not None and trajectory is not None:
            raise OptionError("trajectory picks one that was fitted. Give it or data, not both.")
        layout, terms = self._layout, self._terms
        known = self._own(trajectory) if data is None else self._given(data, columns)
        course = course_of(layout, known, times, initial, controls)
        draws = draws_to_predict(draws, len(course.times) * len(layout.states))
        coefficients = self._thinned(draws)[0]
        used = np.flatnonzero(coefficients.any(axis=(0, 2)))
        weights = np.ascontiguousarray(coefficients[:, used].T)

        def rates(points: Array, which: Array) -> Array:
            values = terms(points)[used]
            own = weights if len(which) == len(coefficients) else weights[..., which]
            if np.isfinite(values.sum()):
                return np.asarray(np.einsum("std,td->sd", own, values))
            # A term that a draw leaves out cannot spoil it.
            return np.asarray(np.where(own == 0, 0, own * values).sum(axis=1))

        sizes = np.abs(terms.ranges[: len(layout.states)]).max(axis=1)
        starts = np.tile(course.initial[:, None], len(coefficients))
        paths, outcome = integrate(
            course.system(rates, sizes), course.start, starts, course.times, progress=progress
        )
        if noise:
            rng = stream(self._seed(seed), "predict")
            paths += self._record["scatter"] * rng.standard_normal(paths.shape)
        coords = {"sample": np.arange(len(paths)), "time": course.times, "state": layout.states}
        counts = {"blown_up": outcome == BLOWN_UP, "too_stiff": outcome == TOO_STIFF}
        attrs = {name: int(which.sum()) for name, which in counts.items()}
        return xr.DataArray(paths, coords, tuple(coords), "states", attrs)
