"""`stanbat demo`."""

from __future__ import annotations

from typing import Any

import click

import stanbat as sb
from stanbat.cli.forecasting import forecast_options, run_forecast


@click.command()
@forecast_options
def demo(**options: Any) -> None:
    """Forecast a simulated fleet of 12 cells."""
    click.echo("These data are simulated. They describe no real cells.")
    run_forecast(sb.datasets.simulated_fleet(), **options)
