"""Models side by side: how well each fits the readings seen, and how well it forecasts."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import FailureWarning, OptionError, warn
from stanbat.core.files import Columns, PathLike, check_destination, write_text
from stanbat.core.fit import Fit, result_of
from stanbat.fade.data.readings import FLAGGED
from stanbat.fade.fit import FadeFit
from stanbat.fade.model.base import FadeModel
from stanbat.fade.model.learnt import LearntFade
from stanbat.fade.stress.fit import StressFit
from stanbat.fade.stress.model import StressFade
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.lifetime.signals.choice import given_curves
from stanbat.lifetime.units import Units
from stanbat.report.page import Banner, Picture, Section, Table, render_page
from stanbat.report.style import BLUE, INK, handed_over, panels, plain
from stanbat.report.text import as_html, as_text, formatted
from stanbat.workflow.backtest.forecasters import check_forecaster, labelled
from stanbat.workflow.backtest.result import Backtest, report_sections
from stanbat.workflow.backtest.run import backtest
from stanbat.workflow.groups import FITS, fit_one
from stanbat.workflow.jobs import Executor, Job, describe, lasting_seed, run_jobs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fitted = FadeFit | StressFit
_WHICH = (
    "LOO asks how well a model describes the readings already seen: it leaves out one point, and "
    "keeps the rest of that cell. It says little about those to come. To choose a model for "
    "forecasting, go by the score on held-out cells"
)
_FOR_BACKTEST = (
    "nominal",
    "origins",
    "folds",
    "held_out",
    "finished",
    "baselines",
    "level",
    "alpha",
)
_WITH_LOO = (FadeModel, StressFade, LearntFade)
_UNRELIABLE = 0.7  # Pareto k
_SHOWN = {
    "elpd": ("LOO", ",.1f"),
    "elpd_diff": ("Behind by", ",.1f"),
    "diff_se": ("Its error", ",.1f"),
    "p_loo": ("Parameters", ",.1f"),
    "high_k": ("Unreliable points", ",.0f"),
    "crps": ("Held-out CRPS, %", ",.1f"),
    "coverage": ("Coverage", ".0%"),
}


def _result(fit: Fit) -> Any:
    """Of either kind of fit."""
    return result_of(fit)


def _points(fit: Fitted) -> xr.Dataset:
    return fit.idata["observed_data"].to_dataset()


def _loo(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    import arviz_stats

    points, rows = {}, {}
    for label, fit in fits.items():
        fit = type(fit)(fit.model, fit.idata.copy(), _result(fit).record).add_groups(
            "log_likelihood"
        )
        # The mixing of the likelihood itself, which is cheaper than that of every parameter.
        total = fit.idata["log_likelihood"].to_dataset().sum("point")
        tree = xr.DataTree.from_dict(
            {"posterior": total, "log_likelihood": fit.idata.log_likelihood}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the table counts the unreliable points
            found = arviz_stats.loo(tree, pointwise=True)
        points[label] = found.elpd_i.values
        high = int((~(found.pareto_k.values <= _UNRELIABLE)).sum())
        rows[label] = {"elpd": found.elpd, "se": found.se, "p_loo": found.p, "high_k": high}
    table = pd.DataFrame.from_dict(rows, "index").sort_values("elpd", ascending=False)
    behind = np.array([points[table.index[0]] - points[label] for label in table.index])
    table.insert(2, "elpd_diff", behind.sum(axis=1))
    table.insert(3, "diff_se", behind.std(axis=1) * np.sqrt(behind.shape[1]))
    return table.rename_axis("model")


class Comparison:
    """`loo` is ArviZ's, by model. `backtest` is None unless a threshold was given."""

    def __init__(
        self, fits: dict[str, Fitted], scored: Backtest | None, failures: list[str]
    ) -> None:
        self.fits, self.backtest, self.failures = fits, scored, failures
        first = next(iter(fits.values()), None)
        alike = {
            label: fit
            for label, fit in fits.items()
            if first is not None and _points(fit).equals(_points(first))
        }
        if len(alike) < len(fits) and scored is None:
            raise OptionError(
                "LOO compares fits to the same points, and these differ. Use the same data, bins, "
                "outliers and down_to, or give threshold= to compare forecasts alone."
            )
        self.loo = _loo(alike) if alike else pd.DataFrame(columns=list(_SHOWN)[:5], dtype=float)

    def summary(self) -> pd.DataFrame:
        """`loo`, and with a backtest its scores, by which the rows are then sorted."""
        if self.backtest is None:
            return self.loo.copy()
        scores = self.backtest.summary()
        return self.loo.join(scores, how="outer").sort_values("crps", kind="stable")

    def _verdict(self) -> list[str]:
        lines = []
        if self.backtest is not None:
            lines.append(f"{self.backtest.summary().index[0]} forecasts held-out cells best.")
        if len(self.loo) > 1:
            best, second = self.loo.index[:2]
            clear = self.loo.at[second, "elpd_diff"] > 2 * self.loo.at[second, "diff_se"]
            doubt = "" if clear else f", though {second} is within chance of it"
            lines.append(f"{best} describes the readings seen best{doubt}.")
        return lines or ["Only one model could be fitted."]

    @property
    def notes(self) -> list[str]:
        """Which score answers what, and what to doubt."""
        notes = [_WHICH + ("." if self.backtest else ", which threshold= adds.")]
        for label in self.summary().index:
            if label in self.fits and not _result(self.fits[label]).converged:
                notes.append(f"{label} did not converge, so its LOO is rough.")
            if label in self.fits and label not in self.loo.index:
                notes.append(f"{label} was fitted to other points, so it has no LOO.")
        if self.loo["high_k"].any():
            notes.append(
                f"An unreliable point (Pareto k above {_UNRELIABLE}) sways its own fit so much "
                "that LOO is too kind to the model there."
            )
        return self.failures + notes + (self.backtest.failures if self.backtest else [])

    def _table(self) -> pd.DataFrame:
        return formatted(self.summary(), _SHOWN).rename_axis("Model")

    def plot(self) -> Figure:
        """How far each model is behind the best in LOO, with two standard errors."""
        figure, (ax,) = panels(1, size=(6.4, 1.2 + 0.4 * len(self.loo)))
        rows = np.arange(len(self.loo))
        ax.errorbar(-self.loo["elpd_diff"], rows, xerr=2 * self.loo["diff_se"], fmt="o", color=BLUE)
        ax.axvline(0, color=INK, lw=0.8, ls="--")
        ax.set_yticks(rows, [plain(label) for label in self.loo.index])
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="LOO, less the best model's")
        return handed_over(figure)

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page."""
        check_destination(path)
        headline, *details = self._verdict()
        top = [Banner("good", headline, details), Banner("caution", "Bear in mind", self.notes)]
        sections = [Section("", [*top, Table(self._table())])]
        if len(self.loo):
            caption = "A bar that leaves out zero is a difference beyond chance."
            sections.append(Section("Fit to the readings seen", [Picture(self.plot(), caption)]))
        sections += report_sections(self.backtest) if self.backtest else []
        return write_text(path, render_page("Models compared", "", sections))

    def __repr__(self) -> str:
        return as_text(self._verdict(), self._table(), self.notes)

    def _repr_html_(self) -> str:
        return as_html(self._verdict(), self._table(), self.notes)


def compare(
    models: Any,
    data: Source | None = None,
    threshold: float | str | None = None,
    *,
    columns: Columns | None = None,
    executor: Executor = None,
    resume: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Compare fade models by LOO, for fit, and with a `threshold` on held-out cells, for forecasts.

    Args:
        models: A list, or a dict by label, of fade models or of their fits. With a `threshold`,
            anything else that `sb.backtest` takes may be among them, and has no LOO.
        data: What the models are fitted to; by default the first fit's.
        executor: A `concurrent.futures` executor or a Dask client, with `resume`, as in `backtest`.
        **options: Those of `sb.backtest`, such as `origins`, and those of `fit`.
    """
    named = labelled(models)
    given = {label: fit for label, fit in named.items() if isinstance(fit, Fitted)}
    declared = named | {label: fit.model for label, fit in given.items()}
    for model in declared.values():
        check_forecaster(model)
    if len(named) < 2:
        raise OptionError("A comparison needs at least two models, or two fits.")
    if threshold is None and not all(isinstance(m, _WITH_LOO) for m in declared.values()):
        raise OptionError("LOO compares fade models, such as sb.KneeFade(). Else give threshold=.")
    if data is None and not given:
        raise OptionError("Give the data that the models are to be fitted to.")
    if data is None:
        first = next(iter(given.values()))
        rows = first.data[_result(first).data.reason != FLAGGED].drop(columns="set_aside")
        units = replace(Units.of(_result(first).record), file_unit=1.0)
        rows.attrs["stanbat"] = {"kind": "capacity", **units.to_record()}
        data = rows
    table, seed = read_capacity(data, columns=columns), lasting_seed(seed, resume)
    if options.get("curves") is not None:
        options["curves"] = given_curves(options["curves"], table)
    scoring = {name: options.pop(name) for name in _FOR_BACKTEST if name in options}
    if scoring and threshold is None:
        raise OptionError(f"{', '.join(scoring)} belongs to the backtest. Give threshold= too.")

    batch: dict[str, Any] = {"executor": executor, "resume": resume, "progress": progress}
    jobs = {
        label: Job(fit_one, table, (model, seed, options))
        for label, model in named.items()
        if isinstance(model, _WITH_LOO)
    }
    fitted, errors = run_jobs(jobs, FITS, label="Fitting", **batch) if jobs else ({}, {})
    failures = [f"{label} failed: {describe(error)}" for label, error in errors.items()]
    if failures:
        warn(" ".join(failures), FailureWarning)
    scored = None
    if threshold is not None:
        scored = backtest(declared, table, threshold, seed=seed, **batch, **scoring, **options)
    fits: dict[str, Any] = given | fitted
    return Comparison({label: fits[label] for label in named if label in fits}, scored, failures)
