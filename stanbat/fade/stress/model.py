"""`StressFade`: its options, and the path from a table to a fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.clock import timed
from stanbat.core.errors import OptionError, check_choice, check_count, warn_of
from stanbat.core.files import Columns
from stanbat.core.fit import new_fit
from stanbat.core.model import PriorTable, changed, check_priors, priors_of
from stanbat.core.priors import Prior
from stanbat.core.result import scaled_record
from stanbat.fade.data import arviz_groups
from stanbat.fade.data.conditions import find_column
from stanbat.fade.data.points import Points
from stanbat.fade.data.readings import Readings, trimmed
from stanbat.fade.stress.analyses import simulate
from stanbat.fade.stress.data.clocks import AGE, AUTO
from stanbat.fade.stress.data.duty import range_notes
from stanbat.fade.stress.data.reading import Test, read_test, screened
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.data.usage import read_duties
from stanbat.fade.stress.fit import StressFit
from stanbat.fade.stress.inference import nuts_program
from stanbat.fade.stress.result import StressResult
from stanbat.fade.stress.specification.law import Law, Layout, usual_layout
from stanbat.fade.stress.specification.stresses import check_names
from stanbat.fade.stress.views import equations
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.lifetime.arguments import resolve_horizon
from stanbat.lifetime.forecast import Forecast
from stanbat.lifetime.model import LifeModel, Question
from stanbat.lifetime.series import SERIES
from stanbat.lifetime.threshold import parse_amount
from stanbat.stan import nuts


class Read(NamedTuple):
    table: pd.DataFrame
    readings: Readings
    test: Test


class StressFade(LifeModel):
    """Loss in storage and by cycling, each a power law whose rate and exponent follow the stresses.

    Args:
        stresses: Columns that act on both parts, such as `["arrhenius(temperature_c)", "soc"]`.
            Text, or `"category(policy)"`, is a category. A row's value holds since the row before.
        cycling: Columns that act on cycling alone, such as `["dod", "charge_c_rate"]`.
        time: The column of the storage part's clock, or None for no such part. "auto" finds it,
            but leaves it out if every cell was cycled all the time.
        throughput: Likewise for the cycling part: equivalent cycles, Ah, cycles or distance.
        knee: Allow for one, whether or not a cell has shown it. By default, if cells are cycled.
        bins: A longer record is fitted at this many points, and wherever its stress changes.
        down_to: The level below which a cell's readings are not fitted, or None.
        outliers: "flag" sets dips and spikes aside and lists them; "keep" fits them.
        series: Of a record with two kinds of cycle, the one to follow, as for other fade models.
        priors: Overrides by name, such as `{"storage_exponent": sb.Fixed(0.5)}`.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"nuts": nuts.OPTIONS}

    def __init__(
        self,
        stresses: str | Iterable[str] | None = None,
        cycling: str | Iterable[str] | None = None,
        *,
        time: str | None = AUTO,
        throughput: str | None = AUTO,
        knee: bool | None = None,
        bins: int = 8,
        down_to: float | str | None = "70%",
        outliers: str = "flag",
        series: str = "auto",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        general, own = check_names(stresses, cycling)
        for name, column in {"time": time, "throughput": throughput}.items():
            if not isinstance(column, str | None):
                raise OptionError(
                    f"{name} must be a column's name, 'auto' or None; got {column!r}."
                )
        if time is None and throughput is None:
            raise OptionError("Loss needs a clock. Leave time or throughput as 'auto'.")
        if not isinstance(knee, bool | None):
            raise OptionError(f"knee must be True, False or None; got {knee!r}.")
        check_choice("outliers", outliers, ("flag", "keep"))
        check_choice("series", series, SERIES)
        if down_to is not None:
            number, _ = parse_amount("down_to", down_to)
            down_to = down_to if isinstance(down_to, str) else number
        self._declare(
            stresses=general,
            cycling=own,
            time=time,
            throughput=throughput,
            knee=knee,
            bins=check_count("bins", bins, 3),
            down_to=down_to,
            outliers=outliers,
            series=series,
            priors=check_priors(priors),
        )
        self._specification(None)

    def _specification(
        self, scales: Layout | None, priors: Mapping[str, Prior] | None = None
    ) -> Law:
        layout = scales or usual_layout(self.stresses, self.cycling, self.knee is not False)
        return Law(layout, priors or self._arguments["priors"])

    def _read(self, data: Source, columns: Columns | None = None) -> Read:
        table = read_capacity(data, columns=columns)
        readings = trimmed(screened(table, self.outliers, self.series), self.down_to)
        options = {name: getattr(self, name) for name in ("stresses", "cycling", "knee", "bins")}
        test = read_test(table, readings, named=(self.time, self.throughput), **options)
        return Read(table, readings, test)

    def _forecast(self, data: Source, question: Question, **fitting: Any) -> Forecast:
        """The question is checked first, so that a slip costs no fit."""
        table = read_capacity(data, columns=fitting.pop("columns"))
        _, readings, test = self._read(table)
        limits, model = readings.threshold(question.threshold, question.nominal), self
        resolve_horizon(question.horizon, readings.ages)
        for duty in read_duties(
            test.layout, test.trial, readings.units.age, **question.duty
        ).values():
            range_notes(test.layout, duty)
        if self.down_to and (readings.threshold(self.down_to).capacity > limits.capacity).any():
            model = changed(self, down_to=limits.lowered)
        return question.put_to(model.fit(table, **fitting), fitting["progress"])

    @property
    def priors(self) -> PriorTable:
        """By name, for a test with both parts. `model.priors(data)` scales them to data."""
        return priors_of(
            self._specification(None),
            lambda data, columns: self._specification(self._read(data, columns).test.layout),
        )

    def stan_code(self) -> str:
        """The Stan program. It depends on the priors' families, but not on the data."""
        return nuts_program.stan_code(self._specification(None))

    def stan_data(self, data: Source, *, columns: Columns | None = None) -> dict[str, Any]:
        """With `stan_code()`, all that CmdStan needs. Start it near zero, as with `inits=0.5`."""
        test = self._read(data, columns).test
        return nuts_program.build(self._specification(test.layout), test.trial, False)[
            0
        ].plain_data()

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
    ) -> StressFit:
        """Sample the posterior. A fit that does not converge gives a `ConvergenceWarning`.

        Args:
            data: A DataFrame or a path, read by `read_capacity` with `columns`.
            method: "nuts".
            chains: How many to run.
            draws: For each chain, 1,000 by default.
            warmup: 400 by default. With `draws`, `warmup` and `target_accept` all left unset, a run
                that fails its diagnostics is repeated with more care.
            seed: The same seed gives the same draws, whatever `cores` is.
            progress: Show a progress bar.
            **options: `cores`, `max_time` in seconds, `engine`, `target_accept` and `max_depth`.
        """
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        nuts.check_options(options)
        table, readings, test = self._read(data, columns)
        warn_of([*readings.series_notes, *test.notes])
        law = self._specification(test.layout)
        program, trial = nuts_program.build(law, test.trial, progress)
        run = nuts.sample(program, sampling)
        record = scaled_record(table, law, readings.notes() + test.notes, program.code)
        record |= readings.units.to_record() | {"series_notes": list(readings.series_notes)}
        record["conditions"] = test.conditions
        groups = _data_groups(table, readings, trial, test.layout)
        return new_fit(StressFit, StressResult.of_run(self, sampling, run, groups, record))

    def simulate(
        self,
        cells: int = 3,
        cycles: int | Iterable[float] = 365,
        *,
        conditions: pd.DataFrame | None = None,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up test, by `cell` and `days`. `attrs["truth"]` holds its values.

        Args:
            cells: How many in each condition.
            cycles: The test's length in days, for 12 check-ups; or the days themselves.
            conditions: A row for each, with the stresses and, for cycling, `efc_per_day`. By
                default, three levels of each stress.
            params: Values under the names of `priors`, or of the terms of a fit's `effect`. Other
                effects are drawn, and the rest take the median of their prior.
            seed: For the same test each time.
        """
        if conditions is None:
            conditions = simulate.usual_conditions(self.stresses, self.cycling)
        rows = simulate.blank_test(conditions, cells, cycles)
        clocks = {"time": self.time and AUTO, "throughput": self.throughput and AUTO}
        whole = changed(self, bins=max(len(rows), 3), down_to=None, outliers="keep", **clocks)
        test = whole._read(rows, {"cycle": "days"}).test
        law = self._specification(test.layout)
        return simulate.simulate_test(rows, law, test.trial, params or {}, seed)

    def __str__(self) -> str:
        return self._printed(equations.as_text(self._specification(None)), equations.PRIORS_HEADING)

    def _repr_latex_(self) -> str:
        return equations.as_latex(self._specification(None))


def _data_groups(
    table: pd.DataFrame, readings: Readings, trial: Trial, layout: Layout
) -> dict[str, xr.Dataset]:
    """A first point is what loss is counted from, so it is not among those observed."""
    capacity, later = trial.initial * (1 - trial.loss), trial.used[1:].T.astype(int)
    points = Points(list(readings.fitted), trial.age[1:].T, capacity[1:].T, later)
    titles = [s.column for s in layout.stresses] + [p.column for p in layout.parts]
    columns = xr.Dataset()
    for at, series in enumerate(find_column(t, table) for t in titles if t != AGE):
        numeric = series.dtype.kind in "iuf"
        values = np.array(series, float) if numeric else np.array(series.fillna(""), str)
        columns[f"column_{at}"] = "reading", values, {"title": str(series.name)}
    groups = {"test": trial.to_dataset(), "columns": columns}
    return arviz_groups.data_groups(readings, points) | groups


def read_by(model: StressFade, table: pd.DataFrame) -> Read:
    return model._read(table)
