"""`stanbat inspect`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from stanbat.cli.output import say
from stanbat.cli.shared import FILES, reading_arguments, reading_options


@click.command()
@FILES
@reading_options
def inspect(files: tuple[Path, ...], **options: Any) -> None:
    """Say how FILE is read: its format, columns, units and sign, and what is set aside.

    FILE may be several files, or a folder. A report gives the same account.
    """
    from stanbat.io.readers import inspection

    say(inspection.inspect(files, **reading_arguments(options)))
