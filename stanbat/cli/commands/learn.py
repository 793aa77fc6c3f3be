"""`stanbat learn`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.cli.shared import FILE, check_outputs, reading_arguments, reading_options
from stanbat.core.errors import OptionError
from stanbat.core.files import write_text


@click.command()
@click.argument("fleets", metavar="[FLEET]...", nargs=-1, type=FILE)
@click.option("--library", type=FILE, help="The folder of public fleets, to learn from as well.")
@click.option("-o", "--output", type=FILE, required=True, help="Write the prior here, as JSON.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
@reading_options
def learn(fleets: tuple[Path, ...], library: Path | None, quiet: bool, **options: Any) -> None:
    """Learn the default forecast's prior again, for `stanbat forecast --learnt`.

    Each FLEET is a file or a folder of cells of one kind, which have run well into their fade.
    """
    from stanbat.report.text import counted
    from stanbat.workflow.learn import FEW_FLEETS, LIBRARY, learn_prior, read_public

    if not fleets and library is None:
        raise OptionError("There is nothing to learn from. Name your fleets, a --library, or both.")
    check_outputs(fleets, options)
    tables = {name: read_public(library, name) for name in LIBRARY} if library else {}
    credits, reading = {name: LIBRARY[name].credit for name in tables}, reading_arguments(options)
    for path in fleets:
        name = str(path) if path.stem in tables else path.stem
        tables[name], credits[name] = sb.read_capacity(path, **reading), "your own"
    prior = learn_prior(tables, credits, not quiet)
    click.echo(f"Learnt from {counted(prior.cells, 'cell')} in {counted(len(tables), 'fleet')}.")
    if len(tables) < FEW_FLEETS:
        click.echo("Warning: from so few fleets, it may be too sure about any other kind of cell.")
    click.echo(f"Prior: {write_text(options['output'], prior.as_text())}")
