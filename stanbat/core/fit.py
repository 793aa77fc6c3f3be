"""The result of `model.fit()`: what every family's fit can do."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics, storage
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import ConvergenceWarning, check_between, warn
from stanbat.core.files import PathLike
from stanbat.core.model import Model
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import resolve_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def interval(level: float) -> list[float]:
    """The quantiles of a central interval: low, median, high."""
    tail = (1 - check_between("level", level, 0, 1)) / 2
    return [tail, 0.5, 1 - tail]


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
        return diagnostics.diagnose_draws(self._mixing, stats, self._posterior.sizes["chain"])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each quantity: its mean, sd, median, central interval, ESS and R-hat."""
        shares, parts = interval(level), []
        for block in diagnostics.blocks(self._posterior):
            draws = block.reshape(-1, block.shape[-1])
            low, median, high = np.quantile(draws, shares, axis=0)
            parts.append([draws.mean(axis=0), draws.std(axis=0, ddof=1), median, low, high])
        labels, columns = diagnostics.labels_of(self._posterior), "mean sd median low high"
        table = pd.DataFrame(np.concatenate(parts, axis=1).T, labels, columns.split())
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

    def __repr__(self) -> str:
        settings = self.settings
        head = (
            f"{type(self.model).__name__} fit by {settings['method']}: {settings['chains']} chains "
            f"of {settings['draws']} draws, seed {self.seed}."
        )
        return "\n".join([head, *self.notes, str(self.diagnose())])
