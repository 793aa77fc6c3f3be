"""Sparse regression of one column on the others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError, OptionError, check_count, unknown
from stanbat.core.priors import Prior
from stanbat.core.seeds import resolve_seed, stream
from stanbat.core.thinning import draws_to_predict
from stanbat.dynamics import priors, simulate
from stanbat.dynamics.design import BLOCK, Rows
from stanbat.dynamics.fit import SparseFit
from stanbat.dynamics.library import check_library
from stanbat.dynamics.model import PAPER, Problem, SparseModel
from stanbat.dynamics.readings import Readings, numbers_in, numeric_columns, open_table
from stanbat.io.files.source import Source


class RegressionFit(SparseFit):
    """What `SparseRegression.fit()` returns."""

    def predict(
        self,
        data: Source | None = None,
        *,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Draws of the target, with dimensions `sample` and `row`, averaging over the models.

        Args:
            data: A table with the candidates' columns; by default the one that was fitted. A row
                with an empty value in a term that some draw uses gives NaN.
            noise: Add the noise of a reading.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 20).
            seed: By default the fit's own, so the same call gives the same numbers.
        """
        table = self.data if data is None else open_table(data)[0]
        points = np.array([numbers_in(table, v, "candidate") for v in self._terms.variables])
        draws = draws_to_predict(draws, len(table), least=20)
        coefficients, sd = (v[..., 0] for v in self._thinned(draws))
        used = coefficients.any(axis=0)
        blocks = np.array_split(points, 1 + len(table) // BLOCK, axis=1)
        with np.errstate(all="ignore"):
            found = np.hstack([coefficients[:, used] @ self._terms(b)[used] for b in blocks])
        if noise:
            found += sd[:, None] * stream(self._seed(seed), "predict").standard_normal(found.shape)
        coords = {"sample": np.arange(len(found)), "row": table.index.to_numpy()}
        return xr.DataArray(found, coords, tuple(coords), self._equations[0])


class SparseRegression(SparseModel):
    """The probability that each candidate belongs in a linear model of `target`.

    Every other numeric column is a candidate. For an intercept, add a column of ones, or use
    `library="polynomial"`.

    Args:
        library: "columns" takes them as they are. The rest is as for `SparseDynamics`.
        degree: Of a polynomial or Legendre library. Above 1, it makes "columns" a polynomial.
        coefficient_variance: As for `SparseDynamics`, as are `scale`, `model_prior` and `priors`.
    """

    def __init__(
        self,
        target: str = "y",
        *,
        library: Any = "columns",
        degree: int = 1,
        coefficient_variance: float | None = None,
        scale: str | None = "rms",
        model_prior: Any = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if not isinstance(target, str | int):
            raise OptionError(f"target must be the name of one column; got {target!r}.")
        library = check_library(library)
        self._declare(
            target=str(target),
            library="polynomial" if library == "columns" and degree != 1 else library,
            degree=degree,
            coefficient_variance=coefficient_variance,
            scale=scale,
            model_prior=model_prior,
            priors=priors,
        )

    @classmethod
    def paper(cls, target: str = "y", **options: Any) -> Self:
        """With the priors of Champneys and Rogers: a variance of 1,000, unscaled, and all models
        alike. `options` override these."""
        return cls(target, **PAPER | options)

    def _floor(self) -> float:
        return priors.EXACT

    def _problem(self, data: Source, columns: Mapping[str, str] | None) -> Problem:
        table, origin = open_table(data)
        if not isinstance(columns, Mapping | None):
            raise OptionError(
                f"columns must be a dict, such as {{'target': 'y'}}; got {columns!r}."
            )
        for role in set(columns or ()) - {"target"}:
            raise unknown("role in columns=", role, ["target"])
        target, notes = str((columns or {}).get("target", self.target)), origin.pop("notes")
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
        return Problem(readings, self._terms(readings, variables), rows, [target], origin)

    def fit(
        self,
        data: Source,
        *,
        method: str | None = None,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
        progress: bool = True,
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> RegressionFit:
        """Sample the posterior, from a DataFrame or a path. See `SparseDynamics.fit`."""
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        return self._fit(RegressionFit, data, columns, sampling)

    def simulate(
        self,
        data: Source | int = 200,
        *,
        params: Mapping[str, float] | None = None,
        noise: float = 0.05,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up table. See `attrs["truth"]`.

        Args:
            data: A table of candidates, or a number of rows of standard normal `x1` to `x5`.
            params: Coefficients by term or by formula. By default the first two have 1 and -2.
            noise: Its sd, as a share of the target's root mean square.
            seed: For the same table each time.
        """
        rng = stream(resolve_seed(seed), "simulate")
        if isinstance(data, int | np.integer):
            made = rng.standard_normal((check_count("The number of rows", data, 1), 5))
            data = pd.DataFrame(made, columns=[f"x{i}" for i in range(1, 6)])
        table = open_table(data)[0].assign(**{self.target: 0.0})
        problem = self._problem(table, None)
        terms, readings = problem.terms, problem.readings
        if params is None:
            params = dict(zip(terms.names, (1.0, -2.0), strict=False))
        truth = {self.target: params}
        values = simulate.right_sides(terms, truth)(readings.stack(terms.variables, slice(None)))
        table = pd.DataFrame(readings.columns)
        table[self.target] = simulate.with_noise(values, noise, rng)[0]
        table.attrs = {"simulated": True, "truth": {self.target: dict(params)}}
        return table
