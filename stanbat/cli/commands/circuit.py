"""`stanbat circuit`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.shared import FILE, FILES, check_outputs, reading_arguments, reading_options, write
from stanbat.core.errors import ConvergenceWarning, OptionError


@click.command()
@FILES
@click.option(
    "--circuit", "text", help="By default R0-p(R1,CPE1)-CPE2, after L0- for an inductive spectrum."
)
@click.option("--ocv", type=float, help="The open-circuit voltage; by default it is estimated.")
@click.option("--method", help="For a record, mh (the default) or pmmh.")
@click.option("--noise", default="normal", help="normal (the default) or student_t.")
@click.option(
    "--from", "start", type=float, default=-float("inf"), help="The first time to fit, in s."
)
@click.option("--to", "end", type=float, default=float("inf"), help="The last time to fit, in s.")
@click.option(
    "--reverse-current", is_flag=True, help="The file's current is positive in discharge."
)
@click.option("--sweep", type=int, help="Which of several spectra to fit, from 1.")
@click.option("--seed", type=int, help="For the same fit each time.")
@click.option("-o", "--output", type=FILE, help="Write the HTML report here.")
@click.option("--save", type=FILE, help="Write the fit here, for stanbat.load.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
@reading_options
def circuit(
    files: tuple[Path, ...], text: str | None, start: float, end: float, **options: Any
) -> None:
    """Fit an equivalent circuit to FILE: a record of time, current and voltage, or a spectrum."""
    import pandas as pd

    from stanbat.circuit.report import as_text
    from stanbat.io.signals import read_either
    from stanbat.report.text import printable

    check_outputs(files, [options["output"], options["save"]])
    table = read_either(files, **reading_arguments(options))
    if (sweep := options["sweep"]) is not None:
        numbers = table["sweep"] if "sweep" in table else pd.Series(1, table.index)
        if "frequency" not in table or not (numbers == sweep).any():
            count = numbers.nunique() * ("frequency" in table)
            raise OptionError(f"There is no sweep {sweep}: the data hold {count}. Change --sweep.")
        table = table[numbers == sweep]
        table.attrs["stanbat"]["notes"].append(f"Only sweep {sweep} was fitted.")
    inductive = "frequency" in table and (table["z_imag"] > 0).any()
    if "frequency" not in table:
        table = table[~((table["time"] < start) | (table["time"] > end))].copy()
        if options["reverse_current"]:
            table["current"] *= -1
            table.attrs["stanbat"]["notes"].append("The current was then reversed, as asked.")
    ocv = "auto" if options["ocv"] is None else options["ocv"]
    model = sb.FractionalCircuit(
        text or "L0-" * bool(inductive) + "R0-p(R1,CPE1)-CPE2", ocv, noise=options["noise"]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the text says so
        fit = model.fit(
            table, method=options["method"], seed=options["seed"], progress=not options["quiet"]
        )
    click.echo(printable(f"{model.circuit}\n{as_text(fit)}"))
    write(fit, fit, options["save"], options["output"])
