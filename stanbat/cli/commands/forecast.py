"""`stanbat forecast`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.forecasting import forecast_options, run_forecast
from stanbat.cli.shared import FILES, check_outputs, reading_arguments, reading_options

_OF_RESTS = ("rest", "start_time")  # roles that the model looks for, and the reader does not


@click.command()
@FILES
@forecast_options
@reading_options
def forecast(files: tuple[Path, ...], **options: Any) -> None:
    """Forecast each cell's end of life from FILE: a table of capacities, or a cycler's export.

    FILE may be several files, or a folder.
    """
    check_outputs(files, options)
    reading = reading_arguments(options)
    rests = {role: reading["columns"].pop(role) for role in _OF_RESTS if role in reading["columns"]}
    run_forecast(sb.read_capacity(files, **reading), columns=rests or None, **options)
