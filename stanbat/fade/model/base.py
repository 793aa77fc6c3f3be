"""What the fade models share: their options, and the path from a table to a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple, TypedDict, Unpack

import pandas as pd

from stanbat.core.clock import timed
from stanbat.core.errors import WARNING, OptionError, check_choice, check_count, unknown, warn_of
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import PriorTable, changed, check_priors, priors_of
from stanbat.core.priors import Prior
from stanbat.core.result import scaled_record
from stanbat.fade.analyses.simulate import simulate_fleet
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.conditions import read_covariates
from stanbat.fade.data.points import Points, make_points, measure_scales
from stanbat.fade.data.readings import Readings, screen, trimmed, with_signals
from stanbat.fade.fit import FadeFit
from stanbat.fade.inference.sample import sample, stan_code, stan_program
from stanbat.fade.result import FadeResult
from stanbat.fade.specification import covariates
from stanbat.fade.specification.curves import Curve, Scales
from stanbat.fade.specification.hierarchy import Specification
from stanbat.fade.views import equations
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.model import LifeModel, Question
from stanbat.lifetime.series import SERIES
from stanbat.lifetime.signals.choice import AUTO, Choice, checked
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
    series: str
    down_to: float | str | None
    covariates: str | Iterable[str] | None
    batch: str | None
    peers: bool
    signals: Choice
    priors: Mapping[str, Prior] | None


# The default comes first.
_CHOICES = {
    "noise": ("normal", "student_t", "skew_normal"),
    "residuals": ("correlated", "independent"),
    "covariance": ("full", "diagonal"),
    "parameterization": ("auto", "centered", "non_centered"),
    "outliers": ("flag", "keep"),
    "series": SERIES,
}
_DEFAULTS: dict[str, Any] = {
    **{name: choices[0] for name, choices in _CHOICES.items()},
    "noise_by_cell": True,
    "bins": 20,
    "down_to": None,
    "covariates": None,
    "batch": None,
    "peers": False,
    "signals": AUTO,
    "priors": None,
}
_UNUSED_SIGNALS = (
    "This curve forecasts from capacity alone, so signals serve only to find odd cells. The "
    "default model forecasts from them, as does a curve with peers=True."
)


class _Screened(NamedTuple):
    table: pd.DataFrame
    readings: Readings


class FadeModel(LifeModel, ABC):
    """Each cell has its own curve, and the curves' parameters come from one population.

    The first value that is named is the default.

    Args:
        noise: "normal", "student_t", or "skew_normal" for cells that heal after a rest.
        residuals: "correlated" adds a random walk to the curve; "independent" does not.
        noise_by_cell: True lets some cells be noisier than others.
        covariance: "full" or "diagonal", between the parameters across cells.
        parameterization: "auto" is tuned for speed; "centered" and "non_centered" are the textbook
            Stan programs. All give the same posterior.
        bins: 20. A longer record is fitted as at most this many medians; None fits every row.
        outliers: "flag" sets dips and spikes aside and lists them; "keep" fits them.
        series: Of a record with two kinds of cycle, "auto" follows the ageing cycles, or the
            check-ups if those are of fixed charge. Or "ageing", "checkups", or "all" for every row.
        down_to: None, or a level such as "75%" below which a cell's readings are not fitted.
        covariates: Columns that move a cell's parameters, such as `["charge_c_rate",
            "arrhenius(temperature_c)", "category(policy)"]`. Text is a category as it stands.
        batch: The column that groups the cells, as a level between them and the fleet.
        peers: False forecasts by the curve alone. With True the curve describes the records, and
            what lies beyond them is forecast as by `LearntFade`.
        signals: "auto", a list of columns, or None. They serve `anomalies` and, with `peers`, the
            forecast.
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
        chosen["signals"] = checked(chosen["signals"])
        if chosen["bins"] is not None:
            chosen["bins"] = check_count("bins (or None, for no binning)", chosen["bins"], 4)
        if chosen["down_to"] is not None:
            number, _ = parse_amount("down_to", chosen["down_to"])
            chosen["down_to"] = chosen["down_to"] if isinstance(chosen["down_to"], str) else number
        chosen["priors"] = check_priors(chosen["priors"])
        self._declare(**shape, **chosen)
        self._specification(Scales())

    @abstractmethod
    def _curve(self, scales: Scales) -> Curve:
        """The formula, with default priors for data of this size."""

    def _specification(
        self, scales: Scales, priors: Mapping[str, Prior] | None = None
    ) -> Specification:
        return Specification(
            self._curve(scales),
            scales,
            priors or self._arguments["priors"],
            noise=self.noise,
            correlated=self.residuals == "correlated",
            full=self.covariance == "full",
            own_noise=self.noise_by_cell,
            covariates=bool(self.covariates) or self.batch is not None,
        )

    def _read(self, data: Source | _Screened, columns: Columns | None) -> _Screened:
        if isinstance(data, _Screened):
            return data
        table = read_capacity(data, columns=columns)
        return _Screened(table, screen(table, self.outliers, self.series))

    def _specification_for(self, data: Source, columns: Columns | None) -> Specification:
        read = self._read(data, columns)
        readings = trimmed(read.readings, self.down_to)
        return self._specification(measure_scales(readings.fitted))

    def _forecast(self, data: Source, question: Question, **fitting: Any) -> Forecast:
        """The question is checked against the readings first, so that a slip costs no fit."""
        read = self._read(data, fitting.pop("columns"))
        limits = read.readings.threshold(question.threshold, question.nominal)
        resolve_horizon(question.horizon, read.readings.ages)
        model = changed(self, down_to=limits.lowered) if question.trim else self
        return question.put_to(model.fit(read, **fitting), fitting["progress"])

    @property
    def priors(self) -> PriorTable:
        """By name, for a 1 Ah cell and 1,000 cycles. `model.priors(data)` scales them to data."""
        return priors_of(self._specification(Scales()), self._specification_for)

    def stan_code(self) -> str:
        """The Stan program. It depends on the priors' families, but not on their values."""
        return stan_code(self._specification(Scales()), self.parameterization)

    def stan_data(self, data: Source, *, columns: Columns | None = None) -> dict[str, Any]:
        """With `stan_code()`, all that Stan needs. Cells are numbered as they first appear."""
        read = self._read(data, columns)
        fitted = trimmed(read.readings, self.down_to).fitted
        points, spec = make_points(fitted, self.bins), self._specification(measure_scales(fitted))
        named = covariates.declared(self.covariates, self.batch)
        found, _ = read_covariates(named, read.table, points.cells)
        design = covariates.Design(found, len(points.cells))
        return stan_program(spec, points, design, self.parameterization, False).plain_data()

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
            **options: `cores`, `max_time` in seconds, and `curves` as in `sb.forecast`. For NUTS,
                `engine` ("auto", "cmdstan" or "embedded"), `target_accept` and `max_depth`. For
                Gibbs, `thin` (sweeps for each draw) and `scheme` ("collapsed", or "paper" for its
                plain random walk).
        """
        curves = options.pop("curves", None)
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        (nuts if sampling.method == "nuts" else gibbs).check_options(options)
        read = self._read(data, columns)
        table, readings = read.table, trimmed(read.readings, self.down_to)
        warn_of(readings.series_notes)
        readings, said = with_signals(readings, table, self.signals, curves)
        if said and not self.peers:
            asked = curves is not None or self.signals != AUTO
            said.append(WARNING * asked + _UNUSED_SIGNALS)
            warn_of(said[-1:])
        points = make_points(readings.fitted, self.bins)
        spec = self._specification(measure_scales(readings.fitted))
        named = covariates.declared(self.covariates, self.batch)
        found, notes = read_covariates(named, table, points.cells)
        design = covariates.Design(found, len(points.cells))
        run = sample(spec, points, design, self.parameterization, sampling)
        code = stan_code(spec, self.parameterization) if sampling.method == "nuts" else ""

        notes = readings.notes() + _binning_notes(points) + notes + said
        record = scaled_record(table, spec, notes, code)
        record |= readings.units.to_record() | {"series_notes": list(readings.series_notes)}
        record["covariates"] = [asdict(covariate) for covariate in found]
        groups = arviz_groups.data_groups(readings, points)
        result = FadeResult.of_run(self, sampling, run, groups, record)
        vars(result)["data"] = readings  # as it would be read back, but already screened
        return new_fit(FadeFit, result)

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
        return simulate_fleet(self._specification, cells, cycles, params or {}, seed)

    def __str__(self) -> str:
        return self._printed(
            equations.as_text(self._specification(Scales()), self.peers), equations.PRIORS_HEADING
        )

    def _repr_latex_(self) -> str:
        return equations.as_latex(self._specification(Scales()))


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
