"""The result of `model.fit()`: what every family's fit can do."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import pandas as pd
import xarray as xr
from typing_extensions import TypeVar

from stanbat.core import diagnostics, storage
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import ConvergenceWarning, warn
from stanbat.core.files import PathLike, check_destination, write_text
from stanbat.core.model import Model, PriorTable, model_to_dict
from stanbat.core.reruns import reasons_among
from stanbat.core.result import Result, summarised
from stanbat.report import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {  # of the columns of a summary
    "mean": ("Mean", ".4g"),
    "sd": ("Sd", ".2g"),
    "low": ("5%", ".4g"),
    "high": ("95%", ".4g"),
    "ess_bulk": ("Effective draws", ",.0f"),
    "r_hat": ("R-hat", ".3f"),
    "estimate": ("Estimate", ".4g"),
    "standard_error": ("Its error", ".2g"),
}
ResultT = TypeVar("ResultT", bound=Result, default=Any)


class Fit(ABC, Generic[ResultT]):
    """A fitted model. `idata` is an `xarray.DataTree` in ArviZ's layout."""

    _result_type: type[ResultT]

    def __init__(self, model: Model, idata: xr.DataTree, record: dict[str, Any]) -> None:
        self._result = self._result_type(model, idata, record)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._result.model

    @property
    def idata(self) -> xr.DataTree:
        """The draws and the data, in ArviZ's groups."""
        return self._result.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self._result = self._result_type(self.model, idata, self._result.record)

    @property
    def seed(self) -> int:
        """The seed that gives this fit again, even if none was passed."""
        return self._result.seed()

    @property
    def settings(self) -> dict[str, Any]:
        """How it was sampled: method, engine, chains, draws and the like."""
        return self._result.settings

    @property
    def notes(self) -> list[str]:
        """What was converted, set aside, binned or run again."""
        return self._result.notes

    @property
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""
        return self._result.table()

    @property
    def priors(self) -> PriorTable:
        """The priors that were used."""
        return self._result.priors

    def diagnose(self) -> Diagnosis:
        """Check R-hat and ESS and, for NUTS, divergences, tree depth and E-BFMI."""
        return self._result.diagnosis()

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each quantity: its mean, sd, median, central interval, ESS and R-hat."""
        return self._result.summary(level)

    def to_arviz(self) -> Any:
        """What the installed `arviz` takes: an `InferenceData` before 1.0, and `idata` since."""
        if not metadata.version("arviz").startswith("0."):
            return self.idata
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            import arviz

        return arviz.InferenceData(
            **{name: g.to_dataset() for name, g in self.idata.children.items()}
        )

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file that `stanbat.load` opens. An earlier file survives a failure."""
        storage.write(path, self.idata, {**self._result.record, "model": model_to_dict(self.model)})
        return Path(path)

    @abstractmethod
    def predict(self, *args: Any, **kwargs: Any) -> xr.DataArray:
        """Posterior draws of what the model describes."""

    @abstractmethod
    def plot(self, *args: Any, **kwargs: Any) -> Figure:
        """The data, with the fit."""

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page: what was found, and then the evidence."""
        check_destination(path)
        return write_text(path, self._page())

    @abstractmethod
    def _page(self) -> str:
        """The report, as HTML."""

    def _headline(self) -> str:
        settings = self.settings
        return (
            f"{type(self.model).__name__} fit by {settings['method']}: {settings['chains']} chains "
            f"of {settings['draws']} draws, seed {self.seed}."
        )

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        """For a notebook: what was found, in sentences and as one short table of text."""
        posterior = self._result.posterior
        shared = [name for name, v in posterior.data_vars.items() if v.ndim == 2]
        table = summarised(posterior[shared] if shared else posterior, 0.9)
        hidden = sum(v[0, 0].size for v in posterior.data_vars.values()) - len(table)
        lines = [f"summary() has these and {hidden:,} more."] * bool(hidden)
        return lines, text.formatted(table.join(self._result.summary_extras()), _SHOWN)

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *self.notes, str(self.diagnose())])

    def _repr_html_(self) -> str:
        findings, table = self._glance()
        simulated = ["These data are simulated."] * bool(self._result.record["simulated"])
        return (
            text.paragraphs([" ".join([self._headline(), *simulated])])
            + diagnostics.as_html(self.diagnose())
            + text.as_html([], table, findings)
            + text.folded(text.counted(len(self.notes), "note"), self.notes)
        )


_FitT = TypeVar("_FitT", bound=Fit[Any])


def new_fit(kind: type[_FitT], result: Result) -> _FitT:
    """The public face of a new result, with a warning if it did not converge."""
    fit = kind.__new__(kind)
    fit._result = result
    if not result.converged:
        said = [str(result.diagnosis()), *reasons_among(result.notes)]
        warn("\n".join(said), ConvergenceWarning)
    return fit


def result_of(fit: Fit[ResultT]) -> ResultT:
    """For the package's own use: a function, so that it is no part of the public interface."""
    return fit._result
