"""A sparse fit's specification, data and draws, and whether its chains agree."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import check_count
from stanbat.core.links import Array
from stanbat.core.model import PriorTable
from stanbat.core.result import Result
from stanbat.core.thinning import evenly
from stanbat.dynamics.data.readings import REASONS, Readings
from stanbat.dynamics.data.trajectories import ColumnRoles
from stanbat.dynamics.specification import limits
from stanbat.dynamics.specification.library import Terms
from stanbat.dynamics.specification.priors import Specification, prior_table
from stanbat.native.mixing import table as mixing_table


class SparseResult(Result):
    @cached_property
    def specification(self) -> Specification:
        model, record = self.model, self.record
        sample = self.data.sample(variables := record["variables"])
        terms = Terms(model.library, model.degree, variables, record["ranges"], sample)
        return Specification(terms, self.saved_priors, self.settings["model_prior"])

    @cached_property
    def data(self) -> Readings:
        saved = self.idata["constant_data"].to_dataset()
        return Readings.from_dataset(saved, self.record["labels"])

    @cached_property
    def draws(self) -> Array:
        """Coefficients, as `[sample, term, equation]`."""
        values = self.posterior["coefficient"].values
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def term_names(self) -> list[str]:
        return list(map(str, self.posterior["term"].values))

    @cached_property
    def equations(self) -> list[str]:
        return list(map(str, self.posterior["equation"].values))

    @cached_property
    def inclusion(self) -> Array:
        """Probabilities, as `[term, equation]`."""
        return np.asarray((self.draws != 0).mean(axis=0))

    @property
    def target_and_fitted(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Some rows of the regression: their targets, and the posterior mean of those."""
        return self.idata["observed_data"].ds["target"], self.idata["constant_data"].ds["fitted"]

    @property
    def priors(self) -> PriorTable:
        return prior_table(self.saved_priors, self.model.priors)

    @property
    def settings(self) -> dict[str, Any]:
        """With the prior on models and the derivative that were chosen."""
        chosen = {k: self.record[k] for k in ("model_prior", "derivative") if k in self.record}
        return super().settings | {k: tuple(v) if type(v) is list else v for k, v in chosen.items()}

    def thinned(self, count: int) -> tuple[Array, Array]:
        """Coefficients, and the noise's sd `[sample, equation]`."""
        picks = evenly(len(self.draws), check_count("draws", count, 1))
        noise = self.posterior["noise_sd"].values.reshape(len(self.draws), -1)
        return self.draws[picks], noise[picks]

    def left_side(self, equation: str) -> tuple[str, ...]:
        """The target or, for a derivative, the state and the time."""
        return (equation,)

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.data.columns, self.idata["constant_data"]["row"].values)
        return table.assign(set_aside=np.array(REASONS)[self.data.set_aside])

    def summary_extras(self) -> pd.DataFrame:
        shares = np.r_[self.inclusion.ravel(), [np.nan] * len(self.equations)]
        return self.mixing.assign(inclusion=shares)[["inclusion", *self.mixing.columns]]

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """R-hat and ESS of the noise and likely terms. For a term seldom in, they mean little."""
        labels, draws = diagnostics.flatten(self.posterior)
        watched = ((draws != 0).mean(axis=(0, 1)) > limits.LIKELY) & (
            np.ptp(draws, axis=(0, 1)) != 0
        )
        if not watched.any():
            return pd.DataFrame(np.nan, labels, diagnostics.MIXING)
        table = mixing_table(xr.Dataset({"x": (("chain", "draw", "x_"), draws[..., watched])}))
        table.index = np.flatnonzero(watched)
        return table.reindex(range(len(labels))).set_axis(labels)

    def diagnosis(self) -> Diagnosis:
        coefficients, table = self.posterior["coefficient"], self.mixing
        gap, error = limits.inclusion_errors(coefficients.values != 0)
        usual = Diagnosis([], {})
        if table.notna().any(axis=None):
            usual = diagnostics.diagnose_draws(table, {}, coefficients.sizes["chain"])

        def worst(values: Array) -> str:
            term, equation = np.unravel_index(values.argmax(), values.shape)
            names = coefficients["term"].values[term], coefficients["equation"].values[equation]
            return f"{names[0]} in the equation for {names[1]}"

        problems = []
        if gap.max() > limits.MAX_GAP:
            problems.append(
                f"The chains disagree on which terms are in: the probability of {worst(gap)} "
                f"differs between them by {gap.max():.2f}. Run with more temperatures, such as 8, "
                "and a larger thin, or take look-alike terms out of the library."
            )
        if error.max() > limits.MAX_ERROR:
            problems.append(
                f"The probability of {worst(error)} has a Monte Carlo error of {error.max():.3f}, "
                f"and {limits.MAX_ERROR} is needed. Run more draws."
            )
        figures = {"inclusion_gap": float(gap.max()), "inclusion_error": float(error.max())}
        return Diagnosis(problems + usual.problems, figures | usual.figures)


class DynamicsResult(SparseResult):
    @cached_property
    def roles(self) -> ColumnRoles:
        return ColumnRoles(**self.record["layout"])

    def left_side(self, equation: str) -> tuple[str, ...]:
        return equation, self.roles.time

    def table(self) -> pd.DataFrame:
        table = super().table()
        if self.roles.trajectory or len(self.data.labels) > 1:
            labels = np.array(self.data.labels, dtype=object)[self.data.trajectory]
            table.insert(0, self.roles.trajectory or "trajectory", labels)
        return table
