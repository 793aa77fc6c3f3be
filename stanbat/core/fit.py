"""The result of `model.fit()`: what every family's fit can do."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics, storage
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import ConvergenceWarning, check_between, warn
from stanbat.core.files import PathLike
from stanbat.core.model import HasPriors, Model, PriorTable
from stanbat.core.priors import Prior, prior_from_dict
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import resolve_seed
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


def interval(level: float) -> list[float]:
    """The quantiles of a central interval: low, median, high."""
    tail = (1 - check_between("level", level, 0, 1)) / 2
    return [tail, 0.5, 1 - tail]


def _summarised(posterior: xr.Dataset, level: float) -> pd.DataFrame:
    shares, parts = interval(level), []
    for block in diagnostics.blocks(posterior):
        draws = block.reshape(-1, block.shape[-1])
        low, median, high = np.quantile(draws, shares, axis=0)
        parts.append([draws.mean(axis=0), draws.std(axis=0, ddof=1), median, low, high])
    labels, columns = diagnostics.labels_of(posterior), "mean sd median low high"
    return pd.DataFrame(np.concatenate(parts, axis=1).T, labels, columns.split())


class Fit(ABC):
    """A fitted model. `idata` is an `xarray.DataTree` in ArviZ's layout."""

    def __init__(self, model: Model, idata: xr.DataTree, record: dict[str, Any]) -> None:
        self.model = model
        self.idata = idata
        self._record = record  # plain JSON: all that is saved beside `idata` and the model

    @classmethod
    def _of_run(
        cls,
        model: Model,
        sampling: Sampling,
        run: Run,
        groups: dict[str, xr.Dataset],
        record: dict[str, Any],
    ) -> Self:
        """A new fit, with a warning if it did not converge."""
        settings = {
            "method": sampling.method,
            "chains": sampling.chains,
            "draws": run.posterior.sizes["draw"],
            "seed": sampling.seed,
            **run.settings,
        }
        stats = run.sample_stats.assign_coords(chain=run.posterior.chain, draw=run.posterior.draw)
        idata = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": stats} | groups)
        idata.attrs = {"inference_library": "stanbat", **settings}
        notes = record["notes"] + run.notes
        fit = cls(model, idata, {"settings": settings, **record, "notes": notes})
        if run.passed:
            fit._converged = True
        if not fit._converged:
            warn(str(fit.diagnose()), ConvergenceWarning)
        return fit

    def __reduce__(self) -> tuple[Any, ...]:
        """For the way back from a worker, without what is cached."""
        known = {name: v for name, v in vars(self).items() if name == "_converged"}
        return type(self), (self.model, self.idata, self._record), known

    @property
    def seed(self) -> int:
        """The seed that gives this fit again, even if none was passed."""
        return int(self._record["settings"]["seed"])

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else resolve_seed(seed)

    @property
    def settings(self) -> dict[str, Any]:
        """How it was sampled: method, engine, chains, draws and the like."""
        return dict(self._record["settings"])

    @property
    def notes(self) -> list[str]:
        """What was converted, set aside, binned or run again."""
        return list(self._record["notes"])

    @property
    @abstractmethod
    def data(self) -> pd.DataFrame:
        """Every row that was given. `set_aside` says why one was left out, and is "" otherwise."""

    @property
    @abstractmethod
    def priors(self) -> PriorTable:
        """The priors that were used."""

    @property
    def _saved_priors(self) -> dict[str, Prior]:
        return {name: prior_from_dict(saved) for name, saved in self._record["priors"].items()}

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return diagnostics.mixing(self._posterior)

    @cached_property
    def _converged(self) -> bool:
        """A sampler that has checked itself sets this, which saves the slow diagnosis."""
        return self.diagnose().ok

    def diagnose(self) -> Diagnosis:
        """Check R-hat and ESS and, for NUTS, divergences, tree depth and E-BFMI."""
        stats = self.idata["sample_stats"].to_dataset()
        found = diagnostics.diagnose_draws(self._mixing, stats, self._posterior.sizes["chain"])
        plain = getattr(self.model, "parameterization", "auto") != "auto"
        if plain and "diverging" in stats and not found.ok:
            found.problems.append("This parameterization may not suit the data. Try 'auto'.")
        return found

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each quantity: its mean, sd, median, central interval, ESS and R-hat."""
        table = _summarised(self._posterior, level)
        return table.join(self._summary_extras()).rename_axis("parameter")

    def _summary_extras(self) -> pd.DataFrame:
        return self._mixing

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
        storage.write(path, self.idata, {**self._record, "model": self.model._to_dict()})
        return Path(path)

    @abstractmethod
    def predict(self, *args: Any, **kwargs: Any) -> xr.DataArray:
        """Posterior draws of what the model describes."""

    @abstractmethod
    def plot(self, *args: Any, **kwargs: Any) -> Figure:
        """The data, with the fit."""

    @abstractmethod
    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page."""

    def _headline(self) -> str:
        settings = self.settings
        return (
            f"{type(self.model).__name__} fit by {settings['method']}: {settings['chains']} chains "
            f"of {settings['draws']} draws, seed {self.seed}."
        )

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        """For a notebook: what was found, in sentences and as one short table of text."""
        posterior = self._posterior
        shared = [name for name, v in posterior.data_vars.items() if v.ndim == 2]
        table = _summarised(posterior[shared] if shared else posterior, 0.9)
        hidden = sum(v[0, 0].size for v in posterior.data_vars.values()) - len(table)
        lines = [f"summary() has these and {hidden:,} more."] * bool(hidden)
        return lines, text.formatted(table.join(self._summary_extras()), _SHOWN)

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *self.notes, str(self.diagnose())])

    def _repr_html_(self) -> str:
        findings, table = self._glance()
        simulated = ["These data are simulated."] * bool(self._record["simulated"])
        return (
            text.paragraphs([" ".join([self._headline(), *simulated])])
            + self.diagnose()._repr_html_()
            + text.as_html([], table, findings)
            + text.folded(text.counted(len(self.notes), "note"), self.notes)
        )


_Structure = TypeVar("_Structure", bound=HasPriors)


class ScaledFit(Fit, Generic[_Structure]):
    """A fit whose model scaled its priors to the data, and can be laid out again as it was."""

    _scales: ClassVar[Callable[..., Any]]  # the family's `Scales`

    @cached_property
    def _structure(self) -> _Structure:
        scales = type(self)._scales(**self._record["scales"])
        structure: _Structure = self.model._structure(scales, self._saved_priors)
        return structure

    @property
    def priors(self) -> PriorTable:
        """The priors that were used."""
        return PriorTable(self._structure.priors, self._structure.meanings, self.model.priors)
