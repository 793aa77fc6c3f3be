"""What a run leaves: the plain record that analyses and views take, under every public `Fit`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.errors import check_between
from stanbat.core.model import HasPriors, Model, PriorTable, specification_of
from stanbat.core.priors import Prior, prior_from_dict, prior_to_dict
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import resolve_seed


def interval(level: float) -> list[float]:
    """The quantiles of a central interval: low, median, high."""
    tail = (1 - check_between("level", level, 0, 1)) / 2
    return [tail, 0.5, 1 - tail]


def summarised(posterior: xr.Dataset, level: float) -> pd.DataFrame:
    shares, parts = interval(level), []
    for block in diagnostics.blocks(posterior):
        draws = block.reshape(-1, block.shape[-1])
        low, median, high = np.quantile(draws, shares, axis=0)
        parts.append([draws.mean(axis=0), draws.std(axis=0, ddof=1), median, low, high])
    labels, columns = diagnostics.labels_of(posterior), "mean sd median low high"
    return pd.DataFrame(np.concatenate(parts, axis=1).T, labels, columns.split())


@dataclass(frozen=True, eq=False)
class Result:
    """All that is saved. A family adds its `specification`, `data` and `draws`, read from these."""

    model: Model
    idata: xr.DataTree
    record: dict[str, Any]  # plain JSON
    passed: bool = False  # known to pass its diagnostics, which then can wait until asked for
    # Each family names the compiled twin, which is out of this package's reach.
    measure_mixing: ClassVar[Callable[[xr.Dataset], pd.DataFrame]] = diagnostics.mixing

    if TYPE_CHECKING:  # each family has its own

        @property
        def data(self) -> Any: ...

        @property
        def priors(self) -> PriorTable: ...

    @classmethod
    def of_run(
        cls,
        model: Model,
        sampling: Sampling,
        run: Run,
        groups: dict[str, xr.Dataset],
        record: dict[str, Any],
    ) -> Self:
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
        return cls(model, idata, {"settings": settings, **record, "notes": notes}, run.passed)

    def __reduce__(self) -> tuple[Any, ...]:
        """For the way back from a worker, without what is cached."""
        passed = vars(self).get("converged", self.passed)
        return type(self), (self.model, self.idata, self.record, passed)

    def seed(self, given: int | None = None) -> int:
        """The user's, or else the run's own."""
        return int(self.record["settings"]["seed"]) if given is None else resolve_seed(given)

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.record["settings"])

    @property
    def notes(self) -> list[str]:
        return list(self.record["notes"])

    @property
    def saved_priors(self) -> dict[str, Prior]:
        return {name: prior_from_dict(saved) for name, saved in self.record["priors"].items()}

    def table(self) -> pd.DataFrame:
        """Every row that was given."""
        return self.data.table()

    @property
    def posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @cached_property
    def mixing(self) -> pd.DataFrame:
        return type(self).measure_mixing(self.posterior)

    @cached_property
    def converged(self) -> bool:
        return self.passed or self.diagnosis().ok

    def diagnosis(self) -> Diagnosis:
        stats = self.idata["sample_stats"].to_dataset()
        return diagnostics.diagnose_draws(self.mixing, stats, self.posterior.sizes["chain"])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        table = summarised(self.posterior, level)
        return table.join(self.summary_extras()).rename_axis("parameter")

    def summary_extras(self) -> pd.DataFrame:
        return self.mixing


def scaled_record(table: pd.DataFrame, spec: Any, notes: list[str], code: str) -> dict[str, Any]:
    """What every `ScaledResult` saves, of a table that a reader gave and any Stan program."""
    reading = table.attrs["stanbat"]
    return {
        "notes": reading["notes"] + notes,
        "source": reading["source"],
        "simulated": bool(table.attrs.get("simulated", False)),
        "scales": asdict(spec.scales),
        "priors": {name: prior_to_dict(prior) for name, prior in spec.priors.items()},
        "stan_code": code,
    }


_Specification = TypeVar("_Specification", bound=HasPriors)


class ScaledResult(Result, Generic[_Specification]):
    """Of a model that scaled its priors to the data, and can be laid out again as it was."""

    scales_type: ClassVar[Callable[..., Any]]

    @cached_property
    def specification(self) -> _Specification:
        scales = type(self).scales_type(**self.record["scales"])
        found: _Specification = specification_of(self.model, scales, self.saved_priors)
        return found

    @property
    def priors(self) -> PriorTable:
        used = self.specification
        meanings = {name: self.reworded(text) for name, text in used.meanings.items()}
        return PriorTable(used.priors, meanings, self.model.priors)

    def reworded(self, text: str) -> str:
        """A parameter's meaning, in the data's own terms."""
        return text
