"""`stanbat circuit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import stanbat as sb
from stanbat.cli.output import say
from stanbat.cli.shared import (
    FILE,
    FILES,
    check_outputs,
    fit_arguments,
    reading_arguments,
    reading_options,
    run_options,
    save_option,
    write,
)
from stanbat.core.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_FOR_RECORDS = "R0-p(R1,CPE1)-CPE2"


def _part_of_spectra(table: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
    if options["reverse_current"] or any(options[n] is not None for n in ("start", "end", "ocv")):
        raise OptionError("This is a spectrum: leave out --from, --to, --ocv, --reverse-current.")
    if options["branch_noise"]:
        raise OptionError("This is a spectrum: leave out --branch-noise.")
    if (sweep := options["sweep"]) is None:
        return table
    numbers = (table if "sweep" in table else table.assign(sweep=1))["sweep"]
    if not (numbers == sweep).any():
        raise OptionError(
            f"There is no sweep {sweep}: the data hold {numbers.nunique()}. Change --sweep."
        )
    table.attrs["stanbat"]["notes"].append(f"Only sweep {sweep} was fitted.")
    return table[numbers == sweep]


def _part_of_record(table: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
    if options["sweep"] is not None or options["by"] or options["table"]:
        raise OptionError(
            "This is a record in time, and has no sweeps: leave out --sweep, --by, --table."
        )
    time, notes = table["time"], table.attrs["stanbat"]["notes"]
    if options["reverse_current"]:
        table["current"] *= -1
        notes.append("The current was then reversed, as asked.")
        if "charge" in table and (table["charge"].diff() * table["current"]).sum() < 0:
            table["charge"] *= -1
            notes.append("So was the charge, which counts that current.")
    if options["start"] is None and options["end"] is None:
        return table
    start = time.min() if options["start"] is None else options["start"]
    end = time.max() if options["end"] is None else options["end"]
    if not (within := time.between(start, end)).any():
        raise OptionError(
            f"No row is from {start:g} to {end:g} s: the record runs from {time.min():g} to "
            f"{time.max():g} s. Change --from or --to."
        )
    notes.append(f"Only the times from {start:g} to {end:g} s were fitted.")
    return table[within]


def _fit_series(
    table: pd.DataFrame, model: Any, options: dict[str, Any], chosen: dict[str, Any]
) -> None:
    from stanbat.core.files import write_text
    from stanbat.report.text import to_csv

    if options["save"]:
        raise OptionError("--save is for one fit. Choose a spectrum with --sweep, or use --table.")
    series = sb.fit_spectra(table, options["by"] or None, model, **fit_arguments(options), **chosen)
    say(series)
    if path := options["table"]:
        found = series.table()
        labels = [name for name in found if found[name].dtype.kind not in "fiub"]
        indexed = found.astype(dict.fromkeys(labels, str)).set_index(labels)  # an index is guarded
        click.echo(f"Table: {write_text(path, to_csv(indexed))}")
    write(series, series, None, options["output"])


@click.command()
@FILES
@click.option(
    "--circuit", "text", help=f"By default auto for a spectrum, and {_FOR_RECORDS} for a record."
)
@click.option("--ocv", type=float, help="The open-circuit voltage; by default it is estimated.")
@click.option("--method", help="mh (the default), or pmmh for a record, or nuts for a spectrum.")
@click.option("--engine", help="Fit a spectrum by NUTS, on auto, cmdstan or embedded.")
@click.option("--noise", default="normal", help="normal (the default) or student_t.")
@click.option("--from", "start", type=float, help="The first time to fit, in s.")
@click.option("--to", "end", type=float, help="The last time to fit, in s.")
@click.option("--reverse-current", is_flag=True, help="Reverse the current, as it was read.")
@click.option("--sweep", type=int, help="Which of several spectra to fit, from 1.")
@click.option("--by", multiple=True, metavar="COLUMN", help="What tells spectra apart, in order.")
@click.option("--table", type=FILE, help="Write the parameters of a series here, as CSV.")
@click.option("--branch-noise", is_flag=True, help="For a record, the paper's model.")
@run_options
@save_option
@reading_options
def circuit(files: tuple[Path, ...], text: str | None, **options: Any) -> None:
    """Fit an equivalent circuit to FILE: a record of time, current and voltage, or spectra."""
    from stanbat.circuit.data.spectrum import holds_several
    from stanbat.circuit.views.report import findings
    from stanbat.core.fit import result_of
    from stanbat.io.readers.timeseries import read_either
    from stanbat.report.text import as_text

    check_outputs(files, options)
    table = read_either(files, **reading_arguments(options))
    is_spectrum = table.attrs["stanbat"]["kind"] == "spectrum"
    table = (_part_of_spectra if is_spectrum else _part_of_record)(table, options)
    ocv = "auto" if options["ocv"] is None else options["ocv"]
    written = text or ("auto" if is_spectrum else _FOR_RECORDS)
    model = sb.FractionalCircuit(
        written, ocv, noise=options["noise"], branch_noise=options["branch_noise"]
    )
    chosen = {name: options[name] for name in ("method", "engine") if options[name] is not None}
    if options["by"] or options["table"] or (is_spectrum and holds_several(table)):
        return _fit_series(table, model, options, chosen)
    fit = model.fit(table, **fit_arguments(options), **chosen)
    gist = as_text(*findings(result_of(fit)), [repr(fit)])
    say(f"{fit.model.circuit}\n{gist}")
    write(fit, fit, options["save"], options["output"])
