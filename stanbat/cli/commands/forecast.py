"""`stanbat forecast`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from stanbat.cli.forecasting import forecast_options, read_cells, run_forecast
from stanbat.cli.shared import FILES, check_outputs, reading_options


@click.command()
@FILES
@forecast_options
@reading_options
def forecast(files: tuple[Path, ...], **options: Any) -> None:
    """Forecast each cell's end of life from FILE: a table of capacities, or a cycler's export.

    FILE may be several files, or a folder.
    """
    check_outputs(files, options)
    cells, rests = read_cells(files, options)
    run_forecast(cells, columns=rests, **options)
