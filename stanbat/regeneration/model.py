"""The regeneration model that users declare."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from stanbat.core.clock import timed
from stanbat.core.errors import OptionError, check_between, check_choice, warn_of
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.links import Array
from stanbat.core.model import PriorTable, check_priors, priors_of
from stanbat.core.priors import Prior
from stanbat.core.result import scaled_record
from stanbat.core.seeds import stream
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_with_rests
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.model import LifeModel
from stanbat.regeneration.analyses import future_rests
from stanbat.regeneration.analyses.first_passage import FirstPassage
from stanbat.regeneration.analyses.simulate import simulate_cells
from stanbat.regeneration.data import records
from stanbat.regeneration.fit import RegenerationFit
from stanbat.regeneration.inference import ecm, laplace, nuts_program
from stanbat.regeneration.inference.likelihood import Likelihood
from stanbat.regeneration.result import RegenerationResult
from stanbat.regeneration.specification import (
    NO_REGENERATION,
    OF_RESTS,
    Scales,
    Specification,
    as_row,
)
from stanbat.regeneration.views import equations
from stanbat.stan import nuts


class RegenerationWiener(LifeModel):
    """Capacity drifts and diffuses, and each rest gives some back: part for a while, part for good.

    This is the model of Zhang, He, Si, Hu and Zhou (2017), in Ah and cycles. `drift` is its mu,
    `diffusion` sigma_B, `decay` lambda_2, `recovery_mean` -mu_1, `recovery_sd` sigma_1,
    `shift_mean` mu_3 and `shift_sd` sigma_3. All the cells share them.

    Args:
        rests: Where they come from: a "column" named rest, gaps in start "time", or "jumps" in
            capacity. "auto" takes the first of those that the data allow. "none" is a plain Wiener
            process, the paper's baseline.
        rest_hours: A longer gap between the starts of two cycles is a rest. By default it is twice
            the usual gap, and at least 6 hours.
        outliers: "flag" sets dips and spikes aside and lists them; "keep" fits them.
        drift_by_cell: True gives each cell its own drift, which needs NUTS.
        priors: Overrides by name, such as `{"decay": sb.Fixed(0.2)}`.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"ecm": ecm.OPTIONS, "nuts": nuts.OPTIONS}

    def __init__(
        self,
        *,
        rests: str = "auto",
        rest_hours: float | None = None,
        outliers: str = "flag",
        drift_by_cell: bool = False,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        check_choice("rests", rests, ("auto", "column", "time", "jumps", "none"))
        check_choice("outliers", outliers, ("flag", "keep"))
        if rest_hours is not None:
            rest_hours = check_between("rest_hours", rest_hours, 0, math.inf)
            if rests not in ("auto", "time"):
                raise OptionError(
                    f"rest_hours applies to start times, so not with rests={rests!r}."
                )
        if not isinstance(drift_by_cell, bool):
            raise OptionError(f"drift_by_cell must be True or False; got {drift_by_cell!r}.")
        self._declare(
            rests=rests,
            rest_hours=rest_hours,
            outliers=outliers,
            drift_by_cell=drift_by_cell,
            priors=check_priors(priors),
        )
        self._specification()

    def _specification(
        self, scales: Scales | None = None, priors: Mapping[str, Prior] | None = None
    ) -> Specification:
        scales = scales or Scales(rests=self.rests != "none")
        return Specification(scales, self.drift_by_cell, priors or self._arguments["priors"])

    def _screen(
        self, data: Source, columns: Columns | None
    ) -> tuple[records.Records, list[str], pd.DataFrame]:
        table, chosen = read_with_rests(data, columns)
        flag = self.outliers == "flag"
        return *records.screen(table, chosen, self.rests, self.rest_hours, flag), table

    def _specification_for(self, data: Source, columns: Columns | None) -> Specification:
        return self._specification(records.measure_scales(self._screen(data, columns)[0].cells))

    @property
    def priors(self) -> PriorTable:
        """By name, for a 1 Ah cell. `model.priors(data)` scales them to data."""
        return priors_of(self._specification(), self._specification_for)

    def stan_code(self) -> str:
        """The Stan program. It depends on the priors' families, but not on their values."""
        return nuts_program.stan_code(self._specification())

    def stan_data(self, data: Source, *, columns: Columns | None = None) -> dict[str, Any]:
        """With `stan_code()`, all that Stan needs. It takes a run of ECM to make."""
        found = self._screen(data, columns)[0]
        spec = self._specification(records.measure_scales(found.cells))
        if nuts_program.stan_code(spec) != self.stan_code():
            raise OptionError(
                "These cells have no rests, so their program is that of rests='none'."
            )
        if not spec.free:
            raise OptionError("Every parameter is Fixed. Leave one, or use log_likelihood.")
        likelihood = Likelihood(found.cells)
        with threadpool_limits(1):
            maximum = ecm.maximise(spec, likelihood, ecm.check_options({}), False)
            return nuts_program.build(spec, found, likelihood, maximum.row, 0).plain_data()

    @timed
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
        columns: Columns | None = None,
        **options: Any,
    ) -> RegenerationFit:
        """Estimate the parameters. A fit that fails its diagnostics gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, read by `read_capacity`. `columns` may also name its "rest"
                and "start_time".
            method: "ecm", for maximum likelihood and `chains` times `draws` independent draws from
                an approximate posterior; or "nuts". With `drift_by_cell` the default is "nuts".
            **options: For ECM, `starts` (5), `start` (a dict of values to start from, by default
                alone), `max_iterations` (500), `tolerance` (1e-7, in log-likelihood) and `cores`.
                For NUTS, as for a fade model. `max_time` is a limit in seconds.
        """
        method = "nuts" if method is None and self.drift_by_cell else method
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        by_ecm = sampling.method == "ecm"
        if by_ecm and self.drift_by_cell:
            raise OptionError(
                "ECM has one drift for all cells. Use method='nuts' with drift_by_cell."
            )
        if not by_ecm:
            nuts.check_options(options)
        settings = ecm.check_options(options if by_ecm else {"cores": options.get("cores")})
        found, notes, table = self._screen(data, columns)
        spec = self._specification(records.measure_scales(found.cells))
        warn_of(notes)
        likelihood = Likelihood(found.cells)
        if not spec.free:
            raise OptionError("Every parameter is Fixed. Leave one, or use log_likelihood.")
        if not spec.regenerates and self.rests != "none":
            lost = ", ".join(name for name in OF_RESTS if name not in spec.scalars)
            notes.append(
                f"With no rests this is a plain Wiener process, and {lost} cannot be estimated."
            )
        record = table.attrs["stanbat"] | scaled_record(table, spec, notes, "")
        groups = found.groups()
        with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
            maximum = ecm.maximise(spec, likelihood, settings, sampling.progress and by_ecm)
            if by_ecm:
                run, record["ecm"] = laplace.ecm_run(maximum, spec, found, likelihood, sampling)
                groups["ecm_history"] = maximum.history
            else:
                job = nuts_program.build(spec, found, likelihood, maximum.row, sampling.seed)
                run, record["stan_code"] = nuts.sample(job, sampling), job.code
        result = RegenerationResult.of_run(self, sampling, run, groups, record)
        return new_fit(RegenerationFit, result)

    def log_likelihood(
        self, data: Source, params: Mapping[str, float], *, columns: Columns | None = None
    ) -> float:
        """Of the increments that `fit` would use, with the rests' amounts integrated out.

        `params` is as `fit.estimates`. A Fixed parameter may be left out.
        """
        found = self._screen(data, columns)[0]
        return float(Likelihood(found.cells)(self._row(params, bool(found.rest.any()))[None])[0])

    def life_distribution(
        self,
        params: Mapping[str, float],
        margin: float,
        remaining: float | Iterable[float],
        *,
        rests: Iterable[float] = (),
        method: str = "exact",
    ) -> xr.Dataset:
        """As a forecast's `distribution`, for known parameters and no transient under way.

        Args:
            margin: How far its capacity now lies above the threshold.
            remaining: The cycles from now at which to give the result.
            rests: The cycles from now that follow a rest.
        """
        schedule = future_rests.planned(rests).astype(float)
        row = self._row(params, bool(len(schedule)))
        margin = check_between("margin", margin, 0, math.inf)
        ahead = FirstPassage(
            row[None], margin, np.zeros(1), np.zeros(1), schedule[schedule > 0][None]
        )
        return ahead.distribution(as_cycles(remaining, "remaining"), method, stream(0, "life"))

    def _row(self, params: Mapping[str, float], rests: bool) -> Array:
        scalars = self._specification().scalars.items()
        fixed = {name: float(scalar.quantile(0.5)) for name, scalar in scalars if scalar.fixed}
        return as_row(params, fixed if rests else NO_REGENERATION | fixed)

    def simulate(
        self,
        cells: int = 4,
        cycles: int | Iterable[float] = 500,
        *,
        rests: int | Iterable[float] = 50,
        initial: float = 1.0,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Made-up cells, with a `rest` column. `attrs["truth"]` holds their values.

        Args:
            cells: How many.
            cycles: A count, for cycles 1 to that, or the cycles themselves.
            rests: The readings from one rest to the next, or the first cycle after each.
            initial: The capacity at the first cycle. Nothing stops it falling below 0.
            params: Values by name, such as `{"decay": 0.1}`. The others take their prior's median.
            seed: For the same cells each time.
        """
        rests = () if self.rests == "none" else rests
        return simulate_cells(self._specification(), cells, cycles, rests, initial, params, seed)

    def __str__(self) -> str:
        return self._printed(equations.as_text(self._specification()), equations.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return equations.as_latex(self._specification())
