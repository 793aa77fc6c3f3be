"""One model and one data set, by several samplers: their speed, and whether they agree."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from stanbat.circuit.model import FractionalCircuit
from stanbat.core import diagnostics
from stanbat.core.errors import (
    ConvergenceWarning,
    FailureWarning,
    OptionError,
    check_choice,
    unknown,
    warn,
)
from stanbat.core.files import Columns, PathLike, check_destination, write_text
from stanbat.core.fit import Fit, result_of
from stanbat.core.model import Model, changed, methods_for, methods_of
from stanbat.core.seeds import resolve_seed
from stanbat.discharge.model import DischargeSpline
from stanbat.fade.model.base import FadeModel
from stanbat.io.files.source import Source
from stanbat.io.readers.any_table import as_table
from stanbat.io.readers.capacity import read_capacity, read_with_rests
from stanbat.io.readers.curves import read_curves
from stanbat.io.readers.timeseries import read_either
from stanbat.regeneration.model import RegenerationWiener
from stanbat.report.page import Banner, Picture, Section, Table, render_page
from stanbat.report.style import handed_over
from stanbat.report.text import as_html, as_text, formatted
from stanbat.workflow.groups import check_model
from stanbat.workflow.jobs import Executor, Job, describe, run_jobs
from stanbat.workflow.sampler_plots import plot_comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARM = 1e-4  # the chance that right samplers disagree, were Monte Carlo errors exact
_SHOWN = {
    "seconds": ("Seconds", ",.1f"),
    "cpu_seconds": ("CPU s", ",.1f"),
    "ess_bulk": ("Least ESS", ",.0f"),
    "ess_tail": ("Least tail ESS", ",.0f"),
    "ess_per_second": ("ESS per CPU s", ",.1f"),
    "r_hat": ("R-hat", ".3f"),
    "acceptance": ("Acceptance", ".0%"),
}


def _moments(fit: Fit) -> pd.DataFrame:
    """A quantity that never moves, as a term that is never included, has no Monte Carlo error."""
    table = diagnostics.moments(result_of(fit).posterior)
    table.loc[table["sd"] == 0, ["mean_error", "sd_error"]] = 0.0
    return table


def _in_errors(other: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name in ("mean", "sd"):
        apart = other[name] - first[name]
        error = np.hypot(other[f"{name}_error"], first[f"{name}_error"])
        columns[name] = (apart / error).mask(apart == 0, 0.0)
    return pd.DataFrame(columns)


class SamplerComparison:
    """`fits` holds each method's fit by its label. The others are set against the first."""

    def __init__(self, fits: dict[str, Fit], clocks: dict[str, tuple[float, float]]) -> None:
        self.fits, self._clocks = fits, clocks

    def summary(self) -> pd.DataFrame:
        """A row for each method. ESS and R-hat are the worst over every quantity.

        Times cover the whole fit and its diagnostics, and `ess_per_second` is per CPU second.
        `acceptance` is NUTS's acceptance statistic, or the share of Metropolis proposals accepted.
        """
        rows = {}
        for label, fit in self.fits.items():
            diagnosis, (seconds, cpu) = fit.diagnose(), self._clocks[label]
            rows[label] = {
                "seconds": seconds,
                "cpu_seconds": cpu,
                **{name: diagnosis.figures[name] for name in ("ess_bulk", "ess_tail")},
                "ess_per_second": diagnosis.figures["ess_bulk"] / cpu,
                "r_hat": diagnosis.figures["r_hat"],
                "acceptance": float(fit.idata["sample_stats"]["acceptance_rate"].mean()),
                "converged": diagnosis.ok,
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("method")

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each quantity's `mean` and `sd` less the first method's, in Monte Carlo errors."""
        (_, first), *others = ((label, _moments(fit)) for label, fit in self.fits.items())
        tables = {label: _in_errors(other, first) for label, other in others}
        return pd.concat(tables, names=["method", "parameter"])

    @property
    def _limit(self) -> float:
        return -float(special.ndtri(_FALSE_ALARM / (2 * self.differences.size)))

    @property
    def agree(self) -> bool:
        """Whether no difference is beyond what Monte Carlo error gives among so many."""
        return bool((self.differences.abs() <= self._limit).to_numpy().all())

    def _verdict(self) -> list[str]:
        sizes = self.differences.abs().fillna(np.inf).stack()
        label, parameter, moment = sizes.idxmax()
        lines = [
            f"The posteriors {'agree' if self.agree else 'do not agree'} within Monte Carlo error.",
            f"The largest difference from {next(iter(self.fits))} is {sizes.max():.1f} errors, in "
            f"the {moment} of {parameter} by {label}. Chance allows up to {self._limit:.1f}.",
        ]
        return lines + [
            f"{label} did not converge, so its figures are rough. {fit.diagnose().problems[0]}"
            for label, fit in self.fits.items()
            if not fit.diagnose().ok
        ]

    def _table(self) -> pd.DataFrame:
        return formatted(self.summary(), _SHOWN).rename_axis("Method")

    def plot(self, parameters: str | Iterable[str] | None = None) -> Figure:
        """ESS, speed, R-hat and acceptance, then overlaid densities and traces.

        `parameters` are rows of a fit's `summary()`; by default the slowest and the most different.
        """
        tables = [result_of(fit).mixing for fit in self.fits.values()]
        known = list(tables[0].index)
        if parameters is None:
            slowest = [table["ess_bulk"].fillna(0).idxmin() for table in tables]
            apart = self.differences.abs().fillna(np.inf).max(axis=1).idxmax()[1]
            parameters = [*slowest, apart, *(name for name in known if name == "noise_sd")]
        names = list(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
        for name in names:
            if name not in known:
                raise unknown("parameter", name, known[:40])
        return handed_over(plot_comparison(self.fits, self.summary(), names))

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page."""
        check_destination(path)
        headline, *details = self._verdict()
        tone = "good" if self.agree and self.summary()["converged"].all() else "bad"
        caption = "The quantities shown mixed most slowly, or differ most. Chains run end to end."
        blocks = (
            Banner(tone, headline, details),
            Table(self._table()),
            Picture(self.plot(), caption),
        )
        model = type(next(iter(self.fits.values())).model).__name__
        return write_text(path, render_page("Samplers compared", model, [Section("", blocks)]))

    def __repr__(self) -> str:
        return as_text([], self._table(), self._verdict())

    def _repr_html_(self) -> str:
        return as_html([], self._table(), self._verdict())


def _plans(
    model: Model,
    data: Source,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]] | None,
    shared: dict[str, Any],
) -> dict[str, dict[str, Any]]:
    """The arguments of each fit. A shared option goes to the methods that take it."""
    check_model(model)
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Mapping) and isinstance(methods, Iterable | None):
        names = methods or methods_for(model, data, shared.get("columns"))
        methods = {str(name): {} for name in names}
    if not (isinstance(methods, Mapping) and all(isinstance(v, Mapping) for v in methods.values())):
        raise OptionError(
            "methods must be a list of names, or a dict of each one's arguments, such as "
            f"{{'nuts': {{}}, 'gibbs': {{'thin': 2}}}}; got {methods!r}."
        )
    if len(methods) < 2:
        raise OptionError(
            f"A comparison needs two methods, and has only {', '.join(methods)}. "
            f"{type(model).__name__} has: {', '.join(methods_of(model))}."
        )
    special_options = {name for options in methods_of(model).values() for name in options}
    plans = {}
    for label, own in methods.items():
        method = own.get("method", label)
        check_choice("method", method, methods_of(model))
        if method == "ecm":
            raise OptionError("ECM is not a sampler, and has no ESS. Compare the fits' summary().")
        foreign = special_options - set(methods_of(model)[method])
        taken = {name: value for name, value in shared.items() if name not in foreign}
        plans[label] = taken | {"method": method, **own}
    return plans


def compare_samplers(
    model: Model,
    data: Source,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None,
    *,
    seed: int | None = None,
    executor: Executor = None,
    **options: Any,
) -> SamplerComparison:
    """Fit `model` to `data` by each method in turn, and compare them.

    Args:
        methods: By default all that the model has. A dict gives each a label and its own arguments,
            as in `{"nuts": {}, "walk": {"method": "gibbs", "scheme": "paper"}}`.
        seed: For the same draws each time.
        executor: A `concurrent.futures` executor or a Dask client. The draws are the same, but
            fits that share a process share its CPU clock.
        **options: Passed to every `fit` that takes them, such as `draws` or `engine`.
    """
    plans = _plans(model, data, methods, {"seed": resolve_seed(seed), **options})
    if isinstance(model, FractionalCircuit) and any(p["method"] == "pmmh" for p in plans.values()):
        model = changed(model, branch_noise=True)  # the only model that PMMH fits
    if executor is None:
        timed = {label: _timed(data, model, plan) for label, plan in plans.items()}
    else:  # files are read here, since a worker may not see them
        table, columns = _read(model, data, next(iter(plans.values())).get("columns"))
        remote = {"columns": columns, "progress": False}
        jobs = {label: Job(_timed, table, (model, plan | remote)) for label, plan in plans.items()}
        show = options.get("progress", True)
        timed, errors = run_jobs(jobs, label="Sampling", executor=executor, progress=show)
        if len(timed) < 2:
            raise next(iter(errors.values()))
        for label, error in errors.items():
            warn(f"{label} failed: {describe(error)}", FailureWarning)
    fits = {label: fit for label, (fit, _) in timed.items()}
    for label, fit in fits.items():
        if not fit.diagnose().ok:
            warn(f"{label}: {fit.diagnose()}", ConvergenceWarning)
    return SamplerComparison(fits, {label: clock for label, (_, clock) in timed.items()})


def _read(
    model: Model, data: Source, columns: Columns | None
) -> tuple[pd.DataFrame, Columns | None]:
    """As the model's own `fit` reads it: the table, and the part of `columns` left to apply."""
    if isinstance(model, FadeModel):
        return read_capacity(data, columns=columns), None
    if isinstance(model, RegenerationWiener):
        return read_with_rests(data, columns)
    if isinstance(model, DischargeSpline):
        return read_curves(data, columns=columns), None
    if isinstance(model, FractionalCircuit):
        return read_either(data, columns), None
    return as_table(data), columns


def _timed(data: Source, model: Model, plan: dict[str, Any]) -> tuple[Fit, tuple[float, float]]:
    began, cpu = time.perf_counter(), _cpu_seconds()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # given later, with its label
        fit = model.fit(data, **plan)
    fit.diagnose()
    return fit, (time.perf_counter() - began, _cpu_seconds() - cpu)


def _cpu_seconds() -> float:
    """With those of child processes, in which CmdStan runs."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
