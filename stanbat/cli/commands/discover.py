"""`stanbat discover`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.output import say
from stanbat.cli.shared import (
    FILES,
    by_role,
    check_outputs,
    file_options,
    fit_arguments,
    reading_arguments,
    run_options,
    save_option,
    write,
)
from stanbat.core.errors import OptionError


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
    shared = {"model_prior": _named(options["model_prior"])}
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
    by_state = dict(entry.split("=", 1) for entry in rates) if given else None
    derivative = by_state or _named(rates[0] if rates else "auto")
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
    "--model-prior", default="auto", help="flat, geometric, beta_binomial, or a probability."
)
@run_options
@save_option
@by_role("column", "ROLE=NAME", "The time or the trajectory.")
@file_options
def discover(files: tuple[Path, ...], columns: dict[str, str], **options: Any) -> None:
    """Find the equations that govern FILE: a table of time, and a column for each state.

    Several files, or those of a folder, are several trajectories.
    """
    from stanbat.core.fit import result_of
    from stanbat.dynamics.views.report import as_text
    from stanbat.io.readers.any_table import as_table, table_of_each_file

    check_outputs(files, options)
    model, reading = _model(options), reading_arguments(options)
    if options["target"] is None:
        tables = table_of_each_file(files, **reading)
        data = tables if len(tables) > 1 else tables[0]
    else:
        data = as_table(files, **reading)
    fit = model.fit(data, columns=columns, **fit_arguments(options))
    say(f"{as_text(result_of(fit))}\n\n{fit!r}")
    write(fit, fit, options["save"], options["output"])
