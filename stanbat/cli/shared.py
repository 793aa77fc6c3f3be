"""What several commands need: the options of reading, and checked outputs."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from stanbat.core.errors import OptionError
from stanbat.core.files import check_destination

FILE = click.Path(path_type=Path)
FILES = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def stacked(*options: Decorator) -> Decorator:
    """Several options as one, listed in this order."""
    return lambda command: reduce(lambda so_far, option: option(so_far), reversed(options), command)


reading_options = stacked(
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="Which column plays a role, such as capacity=Qd or voltage=U1. May be repeated.",
    ),
    click.option(
        "--unit",
        multiple=True,
        metavar="ROLE=UNIT",
        help="A column's unit or factor, such as capacity=mAh or time=min. May be repeated.",
    ),
    click.option("--sheet", help="The one sheet of a workbook to read."),
    click.option("--decimal", metavar="MARK", help="The decimal mark in a number such as 1,234."),
    click.option(
        "--day-first/--month-first", "dayfirst", default=None, help="For a date such as 01/02/2024."
    ),
    click.option("--encoding", help="Of a text file that is not UTF-8, such as cp1250."),
    click.option(
        "--join/--no-join", default=None, help="The files are one cell's, or each is a cell."
    ),
)


def roles(entries: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in entry for entry in entries):
        raise OptionError("--column takes ROLE=NAME, such as --column capacity=Qd.")
    return dict(entry.split("=", 1) for entry in entries)


def reading_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Takes the `reading_options` out of a command's `options`, as keywords for a reader."""
    units = options.pop("unit")
    if any("=" not in entry for entry in units):
        raise OptionError("--unit takes ROLE=UNIT, such as --unit capacity=mAh.")
    plain = {
        name: options.pop(name) for name in ("sheet", "decimal", "dayfirst", "encoding", "join")
    }
    return {"columns": roles(options.pop("column")), "units": roles(units), **plain}


def write(fit: Any, page: Any, save: Path | None, output: Path | None) -> None:
    """`page` is whatever has the report."""
    if save:
        click.echo(f"Fit: {fit.save(save)}")
    if output:
        import matplotlib

        matplotlib.use("agg")
        click.echo(f"Report: {page.report(output)}")


def check_outputs(source: object, outputs: list[Path | None]) -> None:
    """`source` is what will be read: a path, a tuple of them, or a table."""
    given = source if isinstance(source, tuple) else [source]
    taken = [path.expanduser().resolve() for path in given if isinstance(path, Path)]
    folders = [path for path in taken if path.is_dir()]
    for path in filter(None, outputs):
        target = check_destination(path)
        if any(
            target == t or (target.exists() and t.exists() and target.samefile(t)) for t in taken
        ):
            raise OptionError(f"{path} is the input or another output. Give each its own name.")
        may_be_data = target.exists() and target.suffix.lower() not in (".html", ".nc")
        if may_be_data and any(target.is_relative_to(folder) for folder in folders):
            raise OptionError(f"{path} is in the folder that is read. Write it somewhere else.")
        taken.append(target)
