"""`stanbat backtest`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import stanbat as sb
from stanbat.cli.forecasting import life_arguments, life_options, read_cells
from stanbat.cli.output import say
from stanbat.cli.shared import (
    FILE,
    FILES,
    check_outputs,
    reading_options,
    write,
)
from stanbat.cli.workers import worker_options, workers


@click.command()
@FILES
@life_options
@click.option(
    "--model",
    "models",
    multiple=True,
    default=["default"],
    help="A model to score, named as for stanbat forecast. May be repeated.",
)
@click.option(
    "--origin",
    "origins",
    multiple=True,
    default=["25%", "50%", "75%"],
    show_default=True,
    help="Where to cut: an age, or a share of the median life. May be repeated. With --finished, "
    "the default is 10%, 20%, 40% and 70%.",
)
@click.option("--folds", type=int, default=5, show_default=True, help="With 1, every cell is cut.")
@click.option(
    "--finished",
    type=int,
    help="In place of folds, cut all but this many finished cells: 0 or 3, say.",
)
@click.option(
    "--leave-out",
    help="cells, which are cut at each origin; or conditions, which are forecast from their "
    "stresses alone.",
)
@click.option("--draws", type=int, help="For each chain. Fewer make a quick, rough backtest.")
@click.option("--table", type=FILE, help="Write every forecast's scores here, as CSV.")
@worker_options
@reading_options
def backtest(files: tuple[Path, ...], models: tuple[str, ...], quiet: bool, **options: Any) -> None:
    """Score forecasts on FILE's own cells, each cut short in turn, beside simple baselines."""
    from stanbat.report.text import to_csv

    check_outputs(files, options)
    if click.get_current_context().get_parameter_source("origins") is ParameterSource.DEFAULT:
        del options["origins"]
    output, table = options.pop("output"), options.pop("table")
    data, rests = read_cells(files, options)
    with workers(options.pop("jobs"), options.pop("scheduler")) as executor:
        result = sb.backtest(
            models,
            data,
            columns=rests,
            executor=executor,
            progress=not quiet,
            **life_arguments(options),
        )
    say(f"{result}\nSeed {result.seed}.")
    write(None, result, None, output, table, lambda: to_csv(result.scores.set_index("cell")))
