"""What the fade models share: their options, and the path from a table to a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar, TypedDict, Unpack

import pandas as pd

from stanbat.core.errors import OptionError, check_choice, check_count, unknown
from stanbat.core.model import Model, PriorTable, check_priors, priors_of
from stanbat.core.priors import Prior, prior_to_dict
from stanbat.fade import covariates, describe, groups, program
from stanbat.fade.curves import Curve, Scales
from stanbat.fade.fit import FadeFit
from stanbat.fade.points import Points, make_points, measure_scales
from stanbat.fade.readings import Readings, screen
from stanbat.fade.sampling import sample
from stanbat.fade.simulate import simulate_fleet
from stanbat.fade.structure import Structure
from stanbat.io.capacity import read_capacity
from stanbat.io.table import Source
from stanbat.lifetime.threshold import parse_amount
from stanbat.native import gibbs
from stanbat.stan import nuts


class FadeOptions(TypedDict, total=False):
    noise: str
    residuals: str
    noise_by_cell: bool
    covariance: str
    parameterization: str
    bins: int | None
    outliers: str
    down_to: float | str | None
    covariates: str | Iterable[str] | None
    batch: str | None
    peers: bool
    priors: Mapping[str, Prior] | None


# The default comes first.
_CHOICES = {
    "noise": ("normal", "student_t", "skew_normal"),
    "residuals": ("correlated", "independent"),
    "covariance": ("full", "diagonal"),
    "parameterization": ("auto", "centered", "non_centered"),
    "outliers": ("flag", "keep"),
}
_DEFAULTS: dict[str, Any] = {
    **{name: choices[0] for name, choices in _CHOICES.items()},
    "noise_by_cell": True,
    "bins": 20,
    "down_to": None,
    "covariates": None,
    "batch": None,
    "peers": False,
    "priors": None,
}


class FadeModel(Model, ABC):
    """Each cell has its own curve, and the curves' parameters come from one population.

    Options, the default first:
        noise: "normal", "student_t", or "skew_normal" for cells that heal after a rest.
        residuals: "correlated" adds a random walk to the curve; "independent" does not.
        noise_by_cell: True lets some cells be noisier than others.
        covariance: "full" or "diagonal", between the parameters across cells.
        parameterization: "auto", "centered" or "non_centered". All give the same posterior.
        bins: 20. A longer record is fitted as at most this many medians; None fits every row.
        outliers: "flag" sets dips and spikes aside and lists them; "keep" fits them.
        down_to: None, or a level such as "75%" below which a cell's readings are not fitted.
        covariates: Columns that move a cell's parameters, such as `["charge_c_rate",
            "arrhenius(temperature_c)", "category(policy)"]`. Text is a category as it stands.
        batch: The column that groups the cells, as a level between them and the fleet.
        peers: False forecasts by the curve alone. True allows for the curve being wrong, and
            learns from the cells that were once as old as a running one.
        priors: Overrides by name, such as `{"noise_sd": sb.HalfNormal(0.01)}`.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"nuts": nuts.OPTIONS, "gibbs": gibbs.OPTIONS}

    def __init__(self, shape: dict[str, Any], **options: Unpack[FadeOptions]) -> None:
        """`shape` holds the subclass's own arguments."""
        for name in options:
            if name not in _DEFAULTS:
                raise unknown("option", name, [*shape, *_DEFAULTS])
        chosen: dict[str, Any] = {**_DEFAULTS, **options}
        for name, choices in _CHOICES.items():
            check_choice(name, chosen[name], choices)
        for name in ("noise_by_cell", "peers"):
            if not isinstance(chosen[name], bool):
                raise OptionError(f"{name} must be True or False; got {chosen[name]!r}.")
        chosen["covariates"] = covariates.check_names(chosen["covariates"], chosen["batch"])
        if chosen["bins"] is not None:
            chosen["bins"] = check_count("bins (or None, for no binning)", chosen["bins"], 4)
        if chosen["down_to"] is not None:
            number, _ = parse_amount("down_to", chosen["down_to"])
            chosen["down_to"] = chosen["down_to"] if isinstance(chosen["down_to"], str) else number
        chosen["priors"] = check_priors(chosen["priors"])
        self._declare(**shape, **chosen)
        self._structure(Scales())

    @abstractmethod
    def _curve(self, scales: Scales) -> Curve:
        """The formula, with default priors for data of this size."""

    def _structure(self, scales: Scales, priors: Mapping[str, Prior] | None = None) -> Structure:
        return Structure(
            self._curve(scales),
            scales,
            priors or self._arguments["priors"],
            noise=self.noise,
            correlated=self.residuals == "correlated",
            full=self.covariance == "full",
            own_noise=self.noise_by_cell,
            covariates=bool(self.covariates) or self.batch is not None,
        )

    def _screen(self, table: pd.DataFrame) -> Readings:
        return screen(table, flag_outliers=self.outliers == "flag", down_to=self.down_to)

    def _structure_for(self, data: Source, columns: Mapping[str, str] | None) -> Structure:
        readings = self._screen(read_capacity(data, columns=columns))
        return self._structure(measure_scales(readings.fitted))

    @property
    def priors(self) -> PriorTable:
        """By name, for a 1 Ah cell and 1,000 cycles. `model.priors(data)` scales them to data."""
        return priors_of(self._structure(Scales()), self._structure_for)

    def stan_code(self) -> str:
        """The Stan program. It depends on the priors' families, but not on their values."""
        return program.stan_code(self._structure(Scales()), self.parameterization)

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
    ) -> FadeFit:
        """Sample the posterior. A fit that does not converge gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, read by `read_capacity` with `columns`.
            method: "nuts" or, for the built-in curves, "gibbs". They sample the same posterior.
            chains: How many to run.
            draws: For each chain, 1,000 by default.
            warmup: 400 by default, or 1,000 for Gibbs. With `draws`, `warmup`, `target_accept` and
                `thin` all left unset, a run that fails its diagnostics is repeated with more care.
            seed: The same seed gives the same draws, whatever `cores` is.
            progress: Show a progress bar.
            **options: `cores`. For NUTS, `engine` ("auto", "cmdstan" or "embedded"),
                `target_accept` and `max_depth`. For Gibbs, `thin` (sweeps for each draw) and
                `scheme` ("collapsed", or "paper" for its plain random walk).
        """
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        (nuts if sampling.method == "nuts" else gibbs).check_options(options)
        table = read_capacity(data, columns=columns)
        readings = self._screen(table)
        points = make_points(readings.fitted, self.bins)
        structure = self._structure(measure_scales(readings.fitted))
        named = covariates.declared(self.covariates, self.batch)
        found, notes = covariates.read_covariates(named, table, points.cells)
        design = covariates.Design(found, len(points.cells))
        run = sample(structure, points, design, self.parameterization, sampling)
        code = (
            program.stan_code(structure, self.parameterization) if sampling.method == "nuts" else ""
        )

        reading = table.attrs["stanbat"]
        record = {
            "notes": reading["notes"] + readings.notes() + _binning_notes(points) + notes,
            "source": reading["source"],
            "simulated": bool(table.attrs.get("simulated", False)),
            "unit": reading["unit"],
            "scales": asdict(structure.scales),
            "priors": {name: prior_to_dict(prior) for name, prior in structure.priors.items()},
            "stan_code": code,
            "covariates": [asdict(covariate) for covariate in found],
        }
        return FadeFit._of_run(self, sampling, run, groups.data_groups(readings, points), record)

    def simulate(
        self,
        cells: int = 8,
        cycles: int | Iterable[float] = 1000,
        *,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up fleet, with `cell`, `cycle` and `capacity`. `attrs["truth"]` holds its values.

        Args:
            cells: How many.
            cycles: A count, for cycles 1 to that, or the cycles themselves.
            params: Population values under the names of `priors`, such as `{"life": 800}`. The
                others take the median of their prior, the parameters are uncorrelated, and
                covariates have no effect.
            seed: For the same fleet each time.
        """
        return simulate_fleet(self._structure, cells, cycles, params or {}, seed)

    def _equations(self, structure: Structure) -> str:
        return describe.as_text(structure) + (describe.PEERS if self.peers else "")

    def __str__(self) -> str:
        return self._printed(self._equations(self._structure(Scales())), describe.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return describe.as_latex(self._structure(Scales()))


def _binning_notes(points: Points) -> list[str]:
    binned = points.count.max(axis=1) > 1
    if not binned.any():
        return []
    medians = points.used[binned].sum(axis=1)
    return [
        f"Binned {points.count[binned].sum():,} readings of {binned.sum()} of {len(binned)} cells "
        f"into {medians.sum():,} medians, at most {medians.max()} a cell "
        "(bins=None fits every reading)."
    ]
