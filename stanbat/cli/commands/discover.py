"""`stanbat discover`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.shared import FILE, FILES, check_outputs, roles, write
from stanbat.core.errors import ConvergenceWarning, OptionError


def _named(text: str) -> Any:
    """`weak:21` as `("weak", 21)`, and a number as itself."""

    def value(part: str) -> Any:
        try:
            return int(part) if part.isdecimal() else float(part)
        except ValueError:
            return part

    parts = tuple(map(value, text.split(":")))
    return parts if parts[1:] else parts[0]


def _model(options: dict[str, Any]) -> Any:
    shared = {"model_prior": _named(options["prior"])}
    if options["degree"] is not None:
        shared["degree"] = options["degree"]
    terms = [{term: term for term in options["term"]}] if options["term"] else []
    if library := [*map(_named, options["library"]), *terms]:
        shared["library"] = library
    states, controls, rates = options["state"], options["control"], options["derivative"]
    if options["target"] is not None:
        if states or controls or rates:
            raise OptionError(
                "--target is a regression: leave out --state, --control, --derivative."
            )
        return sb.SparseRegression(options["target"], **shared)
    given = rates and all("=" in entry for entry in rates)
    if len(rates) > 1 and not given:
        raise OptionError("--derivative takes one method, or STATE=COLUMN for each state.")
    derivative = roles(rates) if given else _named(rates[0] if rates else "auto")
    return sb.SparseDynamics(
        states=states or None, controls=controls or None, derivative=derivative, **shared
    )


@click.command()
@FILES
@click.option("--target", help="Regress this column on the others, with no time or derivative.")
@click.option("--degree", type=int, help="Of the polynomials: 3 by default, or 1 with --target.")
@click.option("--library", multiple=True, help="polynomial, legendre or trigonometric. Repeatable.")
@click.option("--term", multiple=True, help="A formula, such as 'sqrt(cycle)'. Repeatable.")
@click.option("--state", multiple=True, help="By default, all that change. Repeatable.")
@click.option("--control", multiple=True, help="An input, or the time itself. Repeatable.")
@click.option(
    "--derivative",
    multiple=True,
    help="finite_difference, savitzky_golay[:WINDOW], weak[:WINDOW], or STATE=COLUMN for each.",
)
@click.option(
    "--prior", default="auto", help="On models: flat, geometric, beta_binomial, or a probability."
)
@click.option("--column", multiple=True, metavar="ROLE=NAME", help="The time or the trajectory.")
@click.option("--sheet", help="The one sheet of a workbook to read.")
@click.option("--decimal", metavar="MARK", help="The decimal mark in a number such as 1,234.")
@click.option("--encoding", help="Of a text file that is not UTF-8, such as cp1250.")
@click.option("--seed", type=int, help="For the same fit each time.")
@click.option("-o", "--output", type=FILE, help="Write the HTML report here.")
@click.option("--save", type=FILE, help="Write the fit here, for stanbat.load.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def discover(
    files: tuple[Path, ...], output: Path | None, save: Path | None, **options: Any
) -> None:
    """Find the equations that govern FILE: a table of time, and a column for each state.

    Several files are several trajectories.
    """
    from stanbat.dynamics.report import as_text
    from stanbat.io.table import as_table
    from stanbat.report.text import printable

    check_outputs(files, [output, save])
    model, reading = _model(options), {n: options[n] for n in ("sheet", "decimal", "encoding")}
    if len(files) > 1 and options["target"] is None:
        data = [as_table(file, **reading) for file in files]
    else:
        data = as_table(files if files[1:] else files[0], **reading)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the text says so
        fit = model.fit(
            data,
            columns=roles(options["column"]),
            seed=options["seed"],
            progress=not options["quiet"],
        )
    click.echo(printable(as_text(fit)))
    write(fit, fit, save, output)
