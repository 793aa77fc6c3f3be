"""One model fitted to each of many groups of rows."""

from __future__ import annotations

import html
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from stanbat.core.errors import (
    ConvergenceWarning,
    DataError,
    FailureWarning,
    OptionError,
    unknown,
    warn,
)
from stanbat.core.files import PathLike
from stanbat.core.fit import Fit, result_of
from stanbat.core.model import Model
from stanbat.core.seeds import stream
from stanbat.io.files.source import Source
from stanbat.io.readers.any_table import as_table
from stanbat.report.text import printable, some
from stanbat.workflow.jobs import Executor, Job, Shelf, describe, lasting_seed, run_jobs
from stanbat.workflow.load import load

FITS: Shelf[Fit] = Shelf(".nc", lambda fit, path: fit.save(path), load)


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise OptionError(f"model must be a model such as sb.KneeFade(); got {model!r}.")


def fit_one(table: pd.DataFrame, model: Model, seed: int, options: dict[str, Any]) -> Fit:
    fit: Fit = model.fit(table, seed=seed, progress=False, **options)
    return fit


class GroupFits(Mapping[Any, Fit]):
    """Each group's fit, by its name. `failures` says why any other group has none."""

    def __init__(self, fits: dict[Any, Fit], failures: dict[Any, str]) -> None:
        self._fits, self.failures = fits, failures

    def __getitem__(self, group: Any) -> Fit:
        return self._fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every fit's `summary`, by group."""
        return pd.concat({name: fit.summary(level) for name, fit in self.items()}, names=["group"])

    def __repr__(self) -> str:
        total = len(self) + len(self.failures)
        lines = [f"{name} failed: {why}" for name, why in self.failures.items()]
        return printable("\n".join([f"{len(self)} of {total} groups were fitted.", *lines]))

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).splitlines())


def _split(data: Source, by: str) -> dict[Any, pd.DataFrame]:
    table = as_table(data) if isinstance(data, str | os.PathLike) else data
    if not isinstance(table, pd.DataFrame):
        raise OptionError("With by=, data must be one DataFrame or one file. Read a list first.")
    if not isinstance(by, Hashable):
        raise OptionError(f"by names one column; got {by!r}. Join several into one first.")
    if by not in table.columns:
        raise unknown("column", by, map(str, table.columns))
    if empty := int(table[by].isna().sum()):
        raise DataError(f"{by!r} is empty on {empty:,} rows. Give every row a group.")
    return dict(iter(table.groupby(by, sort=False, observed=True)))


def fit_groups(
    model: Model,
    data: Source | Mapping[Any, pd.DataFrame],
    by: str | None = None,
    *,
    executor: Executor = None,
    resume: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> GroupFits:
    """Fit `model` to each group on its own. A fit that fails is reported, and the rest are kept.

    Args:
        data: A table whose column `by` names the groups, or a dict of tables by name.
        executor: A `concurrent.futures` executor or a Dask client. The numbers are the same.
        resume: A folder in which each fit is saved as it ends. A second call reads those that it
            finds there, if their model, data and options are unchanged.
        seed: For the same fits each time. A group's own seed comes from this and its name.
        **options: Passed to each `fit`.
    """
    check_model(model)
    if isinstance(data, Mapping) and by is None:
        tables = dict(data)
    elif by is not None and not isinstance(data, Mapping):
        tables = _split(data, by)
    else:
        raise OptionError("Give a table and by=, the column that names the groups, or a dict.")
    if not tables or not all(isinstance(table, pd.DataFrame) for table in tables.values()):
        raise OptionError("There must be at least one group, and each must be a DataFrame.")
    seed = lasting_seed(seed, resume)
    jobs = {
        name: Job(fit_one, table, (model, int(stream(seed, str(name)).integers(2**31)), options))
        for name, table in tables.items()
    }
    fits, errors = run_jobs(
        jobs, FITS, label="Fitting groups", executor=executor, resume=resume, progress=progress
    )
    result = GroupFits(fits, {name: describe(error) for name, error in errors.items()})
    if errors:
        warn(repr(result), FailureWarning)
    if doubtful := [str(name) for name, fit in fits.items() if not result_of(fit).converged]:
        warn(f"No convergence for {some(doubtful)}. See each diagnose().", ConvergenceWarning)
    return result
