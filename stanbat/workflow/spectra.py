"""One circuit fitted to each of a series of spectra."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.circuit.analyses.series import along
from stanbat.circuit.data.series import Series, series_of
from stanbat.circuit.data.spectrum import spectrum_of
from stanbat.circuit.inference.sample import sample_best
from stanbat.circuit.model import FractionalCircuit
from stanbat.circuit.specification.topology import parse
from stanbat.circuit.views import series as views
from stanbat.core.errors import (
    DataError,
    DataWarning,
    OptionError,
    warn,
)
from stanbat.core.files import Columns, PathLike, check_destination, write_text
from stanbat.core.fit import Fit, result_of
from stanbat.core.model import changed, specification_of
from stanbat.core.sampling import Sampling
from stanbat.core.seeds import stream
from stanbat.core.thinning import evenly
from stanbat.io.files.source import Source
from stanbat.io.readers.spectrum import read_spectrum
from stanbat.report import text
from stanbat.report.style import handed_over
from stanbat.workflow.groups import FITS, GroupFits, fit_one
from stanbat.workflow.jobs import Executor, Job, describe, lasting_seed, run_jobs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROBES = 6  # spectra by which "auto" chooses


class SpectrumSeries(GroupFits):
    """Each spectrum's fit, by its values of `by`. `model` has the circuit that all share."""

    def __init__(
        self,
        fits: dict[Any, Fit],
        failures: dict[Any, str],
        model: FractionalCircuit,
        series: Series,
        candidates: pd.DataFrame,
    ) -> None:
        super().__init__(fits, failures)
        self.model, self._by, self._candidates = model, series.by, candidates
        self._topology, self._tables = parse(model.circuit), dict[float, pd.DataFrame]()
        self._labels = series.labels[[key in fits for key in series.tables]].reset_index(drop=True)

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each spectrum: its labels, and each parameter with its `_low` and `_high`.

        An arc keeps its name along the last of `by`, even where time constants cross; a single fit
        names them from the fastest. Its time constant is in a column such as `R1_time`. `remark`
        says where arcs have crossed or one has jumped, and names any points that are far off the
        Kramers-Kronig check.
        """
        if level not in self._tables:
            results, labels, rows = [result_of(fit) for fit in self.values()], self._labels, []
            apart = self._by[:-1]
            for _, line in labels.groupby(apart, sort=False) if apart else [(None, labels)]:
                rows.append(
                    pd.DataFrame(along([results[at] for at in line.index], level), line.index)
                )
            found = pd.concat(rows).sort_index()
            given = labels.rename(columns={name: f"{name}_given" for name in found})
            self._tables[level] = given.join(found)
        return self._tables[level].copy()

    def plot(self, level: float = 0.9) -> Figure:
        """Each parameter with its interval, against the last of `by`."""
        return handed_over(views.plot_series(self.table(level), self._by, self._topology))

    def report(self, path: PathLike) -> Path:
        """Write one offline HTML page."""
        check_destination(path)
        unit = result_of(next(iter(self.values()))).unit
        page = views.series_page(
            self.table(), self._by, self._topology, self.failures, self._candidates, unit
        )
        return write_text(path, page)

    def _parts(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        table, total = self.table(), len(self) + len(self.failures)
        above = [f"{self.model.circuit} was fitted to {len(self):,} of {total:,} spectra."]
        below = list(views.doubts(table, self._by, self._topology, self.failures))
        return above, views.gist(table, self._by, self._topology), below

    def __repr__(self) -> str:
        above, gist, below = self._parts()
        if len(gist) > 2 * _PROBES:
            gist = gist.iloc[evenly(len(gist), 2 * _PROBES)]
            above.append(f"The medians of {len(gist)} of them:")
        return text.as_text(above, gist, below)

    def _repr_html_(self) -> str:
        return text.as_html(*self._parts())


def _fit_spectrum(table: pd.DataFrame, *arguments: Any) -> Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the series says so, with the label
        return fit_one(table, *arguments)


def _chosen(
    model: FractionalCircuit, series: Series, seed: int, progress: bool
) -> tuple[FractionalCircuit, pd.DataFrame]:
    """By a few spectra from across the series. One that cannot be fitted fails later, by name."""
    spectra = []
    for table in series.tables.values():
        with suppress(DataError):
            spectra.append(spectrum_of(table)[0])
    if not spectra:
        spectrum_of(next(iter(series.tables.values())))
    probes = [spectra[at] for at in evenly(len(spectra), _PROBES)]
    sets = [(specification_of(model, probe.scales(), {}), probe) for probe in probes]
    with threadpool_limits(1):
        best = sample_best(sets, Sampling("mh", 4, None, None, seed, progress, {}))
    return changed(model, circuit=str(best.spec.topology)), pd.DataFrame(best.candidates)


def fit_spectra(
    data: Source,
    by: str | Sequence[str] | None = None,
    model: FractionalCircuit | str = "auto",
    *,
    executor: Executor = None,
    resume: PathLike | None = None,
    seed: int | None = None,
    progress: bool = True,
    columns: Columns | None = None,
    **options: Any,
) -> SpectrumSeries:
    """Fit one circuit to each of many spectra, and follow its parameters along them.

    Args:
        data: A table, file, folder or list of files, for `read_spectrum` with `columns`.
        by: The columns that tell the spectra apart, such as `["cell", "cycle"]`. The series runs
            along the last. By default, those that are constant within each sweep.
        model: A `FractionalCircuit`, or its circuit. "auto" chooses one for the whole series.
        executor: A `concurrent.futures` executor or a Dask client. The numbers are the same.
        resume: A folder in which each fit is saved as it ends, as for `fit_groups`.
        seed: For the same fits each time. A spectrum's own seed comes from this and its name.
        **options: Passed to each `fit`.
    """
    model = FractionalCircuit(model) if isinstance(model, str) else model
    if not isinstance(model, FractionalCircuit):
        raise OptionError(f"model must be a FractionalCircuit, or its circuit; got {model!r}.")
    table = read_spectrum(data, columns=columns)
    reading = table.attrs["stanbat"]
    reading["notes"] = [note for note in reading["notes"] if "column 'sweep'" not in note]
    series, seed, candidates = series_of(table, by), lasting_seed(seed, resume), pd.DataFrame()
    if not parse(model.circuit).parts:
        model, candidates = _chosen(model, series, seed, progress)
    jobs = {
        name: Job(
            _fit_spectrum, own, (model, int(stream(seed, str(name)).integers(2**31)), options)
        )
        for name, own in series.tables.items()
    }
    fits, errors = run_jobs(
        jobs, FITS, label="Fitting spectra", executor=executor, resume=resume, progress=progress
    )
    failures = {name: describe(error) for name, error in errors.items()}
    result = SpectrumSeries(fits, failures, model, series, candidates)
    said = views.doubts(result.table(), series.by, parse(model.circuit), failures)
    for doubt, kind in said.items():
        warn(doubt, kind)
    return result
