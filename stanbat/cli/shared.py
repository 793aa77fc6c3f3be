"""What several commands need: column roles, and checked outputs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from stanbat.core.errors import OptionError
from stanbat.core.files import check_destination

FILE = click.Path(path_type=Path)


def roles(entries: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in entry for entry in entries):
        raise OptionError("--column takes ROLE=NAME, such as --column capacity=Qd.")
    return dict(entry.split("=", 1) for entry in entries)


def write(fit: Any, page: Any, save: Path | None, output: Path | None) -> None:
    """`page` is whatever has the report."""
    if save:
        click.echo(f"Fit: {fit.save(save)}")
    if output:
        import matplotlib

        matplotlib.use("agg")
        click.echo(f"Report: {page.report(output)}")


def check_outputs(source: object, outputs: list[Path | None]) -> None:
    taken = [source.expanduser().resolve()] if isinstance(source, Path) else []
    for path in filter(None, outputs):
        target = check_destination(path)
        if any(
            target == t or (target.exists() and t.exists() and target.samefile(t)) for t in taken
        ):
            raise OptionError(f"{path} is the input or another output. Give each its own name.")
        taken.append(target)
