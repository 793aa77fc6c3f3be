"""`stanbat demo`."""

from __future__ import annotations

from typing import Any

import click

import stanbat as sb
from stanbat.cli.forecasting import forecast_options, run_forecast
from stanbat.cli.shared import check_outputs


@click.command()
@forecast_options
def demo(**options: Any) -> None:
    """Forecast a simulated fleet of 12 cells."""
    check_outputs((), options)
    click.echo("These data are simulated. They describe no real cells.")
    run_forecast(sb.datasets.simulated_fleet(), **options)
