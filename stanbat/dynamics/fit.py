"""What a fit of either sparse model offers."""

from __future__ import annotations

import html
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import storage
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_choice, check_count
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.core.fit import Fit
from stanbat.core.links import Array
from stanbat.core.model import PriorTable
from stanbat.dynamics import checks, equations, plots
from stanbat.dynamics.library import Terms
from stanbat.dynamics.readings import REASONS, Readings, spaced
from stanbat.dynamics.report import likeliest_terms, sparse_page
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stanbat.dynamics.model import SparseModel


class SparseFit(Fit):
    """The posterior has `noise_sd`, and `coefficient`, which is 0 where a term is out."""

    model: SparseModel
    _kinds_of_plot: ClassVar[tuple[str, ...]] = ("inclusion", "fit")

    @cached_property
    def _readings(self) -> Readings:
        saved = self.idata["constant_data"].to_dataset()
        return Readings.from_dataset(saved, self._record["labels"])

    @cached_property
    def _terms(self) -> Terms:
        model, variables = self.model, self._record["variables"]
        sample = self._readings.sample(variables)
        return Terms(model.library, model.degree, variables, self._record["ranges"], sample)

    @cached_property
    def _names(self) -> list[str]:
        return list(map(str, self._posterior["term"].values))

    @cached_property
    def _equations(self) -> list[str]:
        return list(map(str, self._posterior["equation"].values))

    @cached_property
    def _coefficients(self) -> Array:
        """`[sample, term, equation]`."""
        values = self._posterior["coefficient"].values
        return values.reshape(-1, *values.shape[2:])

    @property
    def _shown(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Some rows of the regression: their targets, and the posterior mean of those."""
        observed, constant = (
            self.idata[g].to_dataset() for g in ("observed_data", "constant_data")
        )
        return observed["target"], constant["fitted"]

    def _thinned(self, count: int) -> tuple[Array, Array]:
        """Coefficients, and the noise's sd `[sample, equation]`."""
        picks = spaced(np.arange(len(self._coefficients)), check_count("draws", count, 1))
        noise = self._posterior["noise_sd"].values.reshape(len(self._coefficients), -1)
        return self._coefficients[picks], noise[picks]

    def _left_side(self, equation: str) -> tuple[str, ...]:
        """The target or, for a derivative, the state and the time."""
        return (equation,)

    def _with_library(self, library: Any) -> Self:
        """For a fit that was saved without the user's code."""
        fit = type(self)(self.model._with_library(library), self.idata, self._record)
        if fit._terms.names != self._names:
            raise OptionError(
                "That library has other terms than the fit's. Give the one that the model had."
            )
        return fit

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        readings = self._readings
        table = pd.DataFrame(readings.columns, self.idata["constant_data"]["row"].values)
        return table.assign(set_aside=np.array(REASONS)[readings.set_aside])

    @property
    def priors(self) -> PriorTable:
        """The priors that were used, in your units."""
        return self.model._prior_table(self._saved_priors)

    @property
    def settings(self) -> dict[str, Any]:
        """How it was sampled, and the prior on models and the derivative that were chosen."""
        chosen = {k: self._record[k] for k in ("model_prior", "derivative") if k in self._record}
        return super().settings | {k: tuple(v) if type(v) is list else v for k, v in chosen.items()}

    def inclusion(self) -> pd.DataFrame:
        """The probability that each term (a row) is in each equation (a column)."""
        return pd.DataFrame(
            (self._coefficients != 0).mean(axis=0),
            pd.Index(self._names, name="term"),
            pd.Index(self._equations, name="equation"),
        )

    def models(self, top: int = 5) -> pd.DataFrame:
        """Each equation's most probable sets of `terms`, with their `probability`."""
        top, rows = check_count("top", top, 1), {}
        for i, equation in enumerate(self._equations):
            for rank, draws in enumerate(equations.visits(self._coefficients[..., i], top), 1):
                terms = np.flatnonzero(self._coefficients[draws[0], :, i])
                share = len(draws) / len(self._coefficients)
                rows[equation, rank] = tuple(self._names[t] for t in terms), share
        index = pd.MultiIndex.from_tuples(rows, names=["equation", "rank"])
        return pd.DataFrame(list(rows.values()), index, ["terms", "probability"])

    def equations(self) -> str:
        """Each most probable model written out, with its coefficients' means and sds."""
        sides = [self._left_side(equation) for equation in self._equations]
        return equations.written(self._coefficients, self._terms, sides)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return checks.mixing(self._posterior)

    def _summary_extras(self) -> pd.DataFrame:
        shares = np.r_[self.inclusion().to_numpy().ravel(), [np.nan] * len(self._equations)]
        return self._mixing.assign(inclusion=shares)[["inclusion", *self._mixing.columns]]

    def diagnose(self) -> Diagnosis:
        """Compare inclusion across chains; check R-hat and ESS of the noise and likely terms."""
        return checks.diagnose(self._posterior["coefficient"], self._mixing)

    def plot(self, kind: str = "inclusion", **options: Any) -> Figure:
        """Show the result.

        Args:
            kind: "inclusion", each term's probability and its coefficient's draws; "fit", the
                target against the fitted; or, for dynamics, "trajectories", draws beside the data.
            **options: For "trajectories", those of `predict`.
        """
        check_choice("kind", kind, self._kinds_of_plot)
        return handed_over(self._figure(kind, options))

    def _figure(self, kind: str, options: dict[str, Any]) -> Figure:
        if options:
            raise OptionError(f"The {kind} plot takes no options; got {', '.join(options)}.")
        return plots.plot_fit(self) if kind == "fit" else plots.plot_inclusion(self)

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page: the equations, and then the evidence."""
        check_destination(path)
        return write_text(path, sparse_page(self))

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file that `stanbat.load` opens. Functions are saved as formulas."""
        model = self.model._with_library(self._terms.written)
        storage.write(path, self.idata, {**self._record, "model": model._to_dict()})
        return Path(path)

    def __repr__(self) -> str:
        return "\n\n".join(
            [self.equations(), "\n".join([super().__repr__(), *checks.doubts(self)])]
        )

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return checks.doubts(self), likeliest_terms(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.equations())}</pre>{super()._repr_html_()}"
