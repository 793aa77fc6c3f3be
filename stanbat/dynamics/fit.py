"""The public fits of the two sparse models."""

from __future__ import annotations

import html
import inspect
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import storage
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import OptionError, check_choice, check_count, unknown
from stanbat.core.files import Columns, PathLike
from stanbat.core.fit import Fit, result_of
from stanbat.core.model import changed, model_to_dict
from stanbat.dynamics.analyses import models, predict, residuals
from stanbat.dynamics.analyses.integration import initial_value_problem
from stanbat.dynamics.result import DynamicsResult, SparseResult
from stanbat.dynamics.views import equations, plots, report
from stanbat.io.files.source import Source
from stanbat.report.style import handed_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ResultT = TypeVar("_ResultT", bound=SparseResult)


class SparseFit(Fit[_ResultT]):
    """The posterior has `noise_sd`, and `coefficient`, which is 0 where a term is out."""

    _kinds_of_plot: ClassVar[tuple[str, ...]] = ("inclusion", "fit")

    def inclusion(self) -> pd.DataFrame:
        """The probability that each term (a row) is in each equation (a column)."""
        return models.inclusion(self._result)

    def models(self, top: int = 5) -> pd.DataFrame:
        """Each equation's most probable sets of `terms`, with their `probability`."""
        return models.most_probable(self._result, check_count("top", top, 1))

    def equations(self) -> str:
        """Each most probable model written out, with its coefficients' means and sds."""
        return equations.written(self._result)

    def diagnose(self) -> Diagnosis:
        """Compare inclusion across chains; check R-hat and ESS of the noise and likely terms."""
        return self._result.diagnosis()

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
        return (plots.plot_fit if kind == "fit" else plots.plot_inclusion)(self._result)

    def _page(self) -> str:
        return report.page(self._result)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file that `stanbat.load` opens. Functions are saved as formulas."""
        model = changed(self.model, library=self._result.specification.terms.written)
        storage.write(path, self.idata, {**self._result.record, "model": model_to_dict(model)})
        return Path(path)

    def __repr__(self) -> str:
        return "\n".join(
            [self.equations(), "", super().__repr__(), *residuals.doubts(self._result)]
        )

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return residuals.doubts(self._result), report.likeliest_terms(self._result)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.equations())}</pre>{super()._repr_html_()}"


class RegressionFit(SparseFit[SparseResult]):
    """What `SparseRegression.fit()` returns."""

    _result_type = SparseResult

    def predict(
        self,
        data: Source | None = None,
        *,
        noise: bool = False,
        draws: int | None = None,
        seed: int | None = None,
        columns: Columns | None = None,
    ) -> xr.DataArray:
        """Draws of the target, with dimensions `sample` and `row`, averaging over the models.

        Args:
            data: A table with the candidates' columns; by default the one that was fitted. A row
                with an empty value in a term that some draw uses gives NaN.
            noise: Add the noise of a reading.
            draws: By default 1,000, or as many as keep the result to 200 MB (at least 20).
            seed: By default the fit's own, so the same call gives the same numbers.
            columns: The title in `data` of any candidate that has another name there, such as
                `{"x1": "Load"}`. A `target`, as given to `fit`, is allowed and not needed.
        """
        return predict.target(self._result, data, noise, draws, seed, columns)


class DynamicsFit(SparseFit[DynamicsResult]):
    """What `SparseDynamics.fit()` returns. Each equation has its state's name."""

    _result_type = DynamicsResult
    _kinds_of_plot = ("inclusion", "trajectories", "fit")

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
        columns: Columns | None = None,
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
        known = predict.one_trajectory(self._result, data, trajectory, columns)
        problem = initial_value_problem(self._result.roles, known, times, initial, controls)
        return predict.states(self._result, problem, noise, draws, seed, progress)

    def _figure(self, kind: str, options: dict[str, Any]) -> Figure:
        if kind != "trajectories":
            return super()._figure(kind, options)
        valid = inspect.signature(self.predict).parameters
        for name in options.keys() - valid.keys():
            raise unknown("option", name, valid)
        states = self.predict(**{"draws": plots.DRAWS, **options})
        data, label = options.get("data"), options.get("trajectory")
        known = predict.one_trajectory(self._result, data, label, options.get("columns"))
        if data is None and (options.get("initial") or options.get("controls")):
            known = {self._result.roles.time: np.empty(0)}  # the readings are of another path
        return plots.plot_trajectories(self._result, [(states, known, label)])


def with_library(fit: SparseFit[Any], library: Any) -> SparseFit[Any]:
    """For a fit that was saved without the user's code."""
    fit = type(fit)(changed(fit.model, library=library), fit.idata, result_of(fit).record)
    if result_of(fit).specification.terms.names != result_of(fit).term_names:
        raise OptionError(
            "That library has other terms than the fit's. Give the one that the model had."
        )
    return fit
