"""The command line."""

from __future__ import annotations

import atexit
import gc
import importlib
import pkgutil
import sys

import click

from stanbat.cli import commands
from stanbat.cli.output import plain_warnings
from stanbat.core.errors import StanbatError


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stanbat")
def cli() -> None:
    """Bayesian battery prognostics."""


for _found in pkgutil.iter_modules(commands.__path__):
    _module = importlib.import_module(f"{commands.__name__}.{_found.name}")
    cli.add_command(getattr(_module, _found.name))


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 if it ran, 2 for an error that the user can put right, and 130 on Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop a narrow terminal
    # Imports and figures make many objects and little garbage. Collecting it took a tenth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with plain_warnings():
            cli.main(arguments, prog_name="stanbat", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except StanbatError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except click.Abort:
        click.echo("Stopped.", err=True)
        sys.exit(130)
