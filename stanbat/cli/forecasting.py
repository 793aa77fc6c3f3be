"""The options and output of the commands that make a forecast."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.output import say
from stanbat.cli.shared import (
    FILE,
    by_role,
    given,
    reading_arguments,
    run_options,
    save_option,
    stacked,
    write,
)
from stanbat.core.errors import OptionError

life_options = stacked(
    click.option(
        "--threshold",
        default="80%",
        show_default=True,
        help="End of life: a share of initial capacity (80%), or a capacity (0.88).",
    ),
    click.option("--nominal", help="The capacity that a share refers to, such as 1.1."),
    click.option(
        "--stress",
        "stresses",
        multiple=True,
        metavar="COLUMN",
        help="A stress of an accelerated test, such as soc or 'arrhenius(temperature_c)'. It "
        "chooses the model of ageing under stress. May be repeated.",
    ),
    click.option(
        "--cycling",
        multiple=True,
        metavar="COLUMN",
        help="A stress that acts on cycling alone, such as dod. May be repeated.",
    ),
    click.option(
        "--covariate",
        "covariates",
        multiple=True,
        metavar="COLUMN",
        help="A test condition, such as c_rate or 'arrhenius(temperature)'. May be repeated.",
    ),
    click.option("--batch", metavar="COLUMN", help="The column that groups the cells."),
    click.option(
        "--signal",
        "signals",
        multiple=True,
        metavar="COLUMN",
        help="Something measured beside capacity, in place of those that are recognised. May be "
        "repeated.",
    ),
    click.option("--no-signals", is_flag=True, help="Take no column as a signal."),
    click.option(
        "--curves",
        type=FILE,
        help="Discharge curves: cell, age, voltage, and capacity or else time and current.",
    ),
    click.option(
        "--series",
        help="Of a record with two kinds of cycle, follow: auto, ageing, checkups or all.",
    ),
    click.option("--learnt", type=FILE, help="A prior from stanbat learn, for the default model."),
    click.option("--engine", help="Sample by NUTS on this engine: auto, cmdstan or embedded."),
    run_options,
)
forecast_options = stacked(
    life_options,
    click.option(
        "--model",
        help="default, or one curve alone: knee, polynomial, double-exponential, spline or "
        "regeneration.",
    ),
    by_role("at", "NAME=VALUE", "Forecast a new cell at this stress or covariate.", "conditions"),
    click.option("--usage", type=FILE, help="Or under this table of stresses against time."),
    click.option(
        "--require",
        type=float,
        metavar="AGE",
        help="Say first whether such cells last this long, in the data's unit of age.",
    ),
    click.option(
        "--share", default=0.9, show_default=True, help="The share of them that must last so long."
    ),
    click.option("--table", type=FILE, help="Write the forecast here, as CSV."),
    save_option,
)


def read_cells(files: tuple[Path, ...], options: dict[str, Any]) -> tuple[Any, Any]:
    """The table, and any `columns` for rests, which the model looks for and the reader does not."""
    from stanbat.io.readers.capacity import read_with_rests

    table, rests = read_with_rests(files, **reading_arguments(options))
    return table, rests or None


def life_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """As `sb.forecast` and `sb.backtest` take them."""
    arguments = given(options)
    if not arguments.pop("no_signals"):
        return arguments
    if "signals" in arguments:
        raise OptionError("Give either --signal or --no-signals, not both.")
    return arguments | {"signals": None}


def _number_or_level(text: str) -> float | str:
    try:
        return text if "_" in text else float(text)
    except ValueError:
        return text


def run_forecast(
    cells: Any,
    *,
    output: Path | None,
    table: Path | None,
    save: Path | None,
    quiet: bool,
    require: float | None,
    share: float,
    **arguments: Any,
) -> None:
    from stanbat.lifetime.model import Question
    from stanbat.lifetime.reliability import Requirement
    from stanbat.report.text import to_csv

    needed = None if require is None else Requirement(require, share)
    at = {name.strip(): _number_or_level(v) for name, v in arguments["conditions"].items()}
    arguments["conditions"] = at or None
    result = sb.forecast(cells, progress=not quiet, **life_arguments(arguments))
    if needed is not None:
        if needed.age > result.horizon:
            duty = given({name: arguments[name] for name in ("conditions", "usage")})
            further = Question(
                arguments["threshold"], arguments["nominal"], 2 * needed.age, duty=duty
            )
            result = further.put_to(result.fit, not quiet)
        result = result.requiring(needed.age, share)
    notes = [note for note in result.fit.notes if note not in result.notes]
    seed = f"Seed {result.fit.seed}."
    say("\n".join([str(result), "", *notes, seed]))
    write(result.fit, result, save, output, table, lambda: to_csv(result.summary()))
