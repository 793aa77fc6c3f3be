"""`stanbat forecast`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from stanbat.cli.forecasting import forecast_options, run_forecast
from stanbat.cli.shared import FILE, roles


@click.command()
@click.argument("file", type=FILE)
@forecast_options
@click.option(
    "--column",
    multiple=True,
    metavar="ROLE=NAME",
    help="Which column is the cell, cycle or capacity, such as capacity=Qd. May be repeated.",
)
def forecast(file: Path, column: tuple[str, ...], **options: Any) -> None:
    """Forecast each cell's end of life from FILE, a CSV of cell, cycle and capacity."""
    run_forecast(file, columns=roles(column), **options)
