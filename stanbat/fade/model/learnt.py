"""The default forecast's model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd

from stanbat.core.clock import timed
from stanbat.core.errors import OptionError, check_choice, warn_of
from stanbat.core.files import Columns, PathLike
from stanbat.core.fit import new_fit
from stanbat.core.model import PriorTable
from stanbat.core.sampling import DIRECT
from stanbat.fade.analyses.learnt import fitted
from stanbat.fade.data.conditions import read_covariates, unnamed_batches
from stanbat.fade.data.readings import LEAST_TO_START, screen, with_signals
from stanbat.fade.fit import LearntFit
from stanbat.fade.inference import direct
from stanbat.fade.model.curves import KneeFade
from stanbat.fade.specification.covariates import check_names, declared
from stanbat.fade.views import equations
from stanbat.io.files.source import Source
from stanbat.io.readers.capacity import read_capacity
from stanbat.lifetime.model import LifeModel
from stanbat.lifetime.series import SERIES
from stanbat.lifetime.signals.choice import AUTO, Choice, checked
from stanbat.outlook.prior import LearntPrior, prior_table, read_prior, shipped_prior


class LearntFade(LifeModel):
    """A prior over how cells go on to fade, learnt across fleets, which your own cells update.

    Args:
        covariates: Columns of test conditions or early features, by which peers are compared.
        batch: The column that groups the cells. Peers from another batch count for less.
        signals: Columns measured beside capacity, by which peers are compared too: "auto" for
            those that are recognised, a list of any numeric ones, or None.
        series: Of a record with two kinds of cycle: "auto", "ageing", "checkups" or "all".
        outliers: "flag" sets dips and spikes aside and lists them; "keep" follows every series.
        learnt: A file from `stanbat learn`, in place of the prior that stanbat ships.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {DIRECT: direct.OPTIONS}
    peers, down_to = True, None  # as a declared curve has them

    def __init__(
        self,
        *,
        covariates: str | Iterable[str] | None = None,
        batch: str | None = None,
        signals: Choice = AUTO,
        series: str = "auto",
        outliers: str = "flag",
        learnt: PathLike | Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("series", series, SERIES)
        check_choice("outliers", outliers, ("flag", "keep"))
        if priors:
            raise OptionError(
                "LearntFade's priors are learnt, not set. Learn others by `stanbat learn` and give "
                "the file as learnt=, or declare a curve such as sb.KneeFade(priors=...)."
            )
        if learnt is not None and not isinstance(learnt, Mapping):
            learnt = asdict(read_prior(learnt))  # the figures, so that a saved fit needs no file
        self._declare(
            covariates=check_names(covariates, batch),
            batch=batch,
            signals=checked(signals),
            series=series,
            outliers=outliers,
            learnt=learnt,
            priors={},
        )

    @property
    def _prior(self) -> LearntPrior:
        return shipped_prior() if self.learnt is None else LearntPrior.from_dict(self.learnt)

    @property
    def priors(self) -> PriorTable:
        """The figures that were learnt, by name."""
        return prior_table(self._prior)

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
    ) -> LearntFit:
        """Draw from the posterior, which is enumerated: `chains` times `draws` (1,000) draws.

        The draws are independent, so `warmup`, `thin` and `cores` change nothing. `max_time` is in
        seconds, and `curves` is a table or file of discharge curves. The data need one cell with
        readings at two ages.
        """
        curves = options.pop("curves", None)
        sampling = self._sampling(method, chains, draws, warmup, seed, progress, options)
        table = read_capacity(data, columns=columns)
        readings, reading = (
            screen(table, self.outliers, self.series, LEAST_TO_START),
            table.attrs["stanbat"],
        )
        warn_of(readings.series_notes)
        readings, said = with_signals(readings, table, self.signals, curves)
        named = declared(self.covariates, self.batch)
        found, notes = read_covariates(named, table, list(readings.whole))
        record = {
            "notes": reading["notes"] + readings.notes() + notes + said,
            "source": reading["source"],
            "simulated": bool(table.attrs.get("simulated", False)),
            "series_notes": list(readings.series_notes),
            "batch_notes": [] if self.batch else unnamed_batches(table, named),
            "covariates": [asdict(covariate) for covariate in found],
            "priors": {},
            "learnt_prior": asdict(self._prior),
            **readings.units.to_record(),
        }
        return new_fit(LearntFit, fitted(self, readings, record, sampling))

    def simulate(
        self,
        cells: int = 8,
        cycles: int | Iterable[float] = 1000,
        *,
        params: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """A made-up fleet, by `KneeFade.simulate`: the learnt prior only continues a record."""
        return KneeFade(noise_by_cell=False).simulate(cells, cycles, params=params, seed=seed)

    def __repr__(self) -> str:
        given = {k: v for k, v in self._arguments.items() if k != "learnt"}
        shown = {k: v for k, v in given.items() if (v != AUTO if k == "signals" else v)}
        own = [f"learnt=<{len(self.learnt['fleets'])} fleets>"] if self.learnt else []
        return f"LearntFade({', '.join([*(f'{k}={v!r}' for k, v in shown.items()), *own])})"

    def __str__(self) -> str:
        return self._printed(equations.LEARNT, "What was learnt:")
