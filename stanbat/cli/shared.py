"""What several commands need: their common options, and checked outputs."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from stanbat.core.errors import OptionError, StorageError
from stanbat.core.files import check_destination, write_text
from stanbat.io.options import Options

FILE = click.Path(path_type=Path)
FILES = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def stacked(*options: Decorator) -> Decorator:
    """Several options as one, listed in this order."""
    return lambda command: reduce(lambda so_far, option: option(so_far), reversed(options), command)


def _pairs(context: click.Context, option: click.Parameter, entries: tuple[str, ...]) -> Any:
    if any("=" not in entry for entry in entries):
        raise click.BadParameter(f"Write it as {option.metavar}.")
    pairs = [entry.split("=", 1) for entry in entries]
    cells = [title for role, title in pairs if (option.name, role) == ("columns", "capacity")]
    return dict(pairs) | ({"capacity": cells} if len(set(cells)) > 1 else {})


def by_role(flag: str, metavar: str, meaning: str, name: str | None = None) -> Decorator:
    """`--column a=b` may be repeated, and is passed as `columns={"a": "b"}`."""
    return click.option(
        f"--{flag}",
        name or f"{flag}s",
        multiple=True,
        metavar=metavar,
        callback=_pairs,
        help=f"{meaning} May be repeated.",
    )


run_options = stacked(
    click.option("--seed", type=int, help="For the same result each time."),
    click.option(
        "--max-time",
        type=float,
        metavar="SECONDS",
        help="A limit for each fit: it skips a rerun that would pass it, or stops with an error.",
    ),
    click.option("-o", "--output", type=FILE, help="Write the HTML report here."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)
save_option = click.option("--save", type=FILE, help="Write the fit here, for stanbat.load.")
file_options = stacked(
    click.option("--sheet", help="The one sheet of a workbook to read."),
    click.option("--decimal", metavar="MARK", help="The decimal mark in a number such as 1,234."),
    click.option("--encoding", help="Of a text file that is not UTF-8, such as cp1250."),
)
reading_options = stacked(
    by_role("column", "ROLE=NAME", "Which column plays a role, such as capacity=Qd or voltage=U1."),
    by_role("unit", "ROLE=UNIT", "A column's unit or factor, such as capacity=mAh or time=min."),
    file_options,
    click.option(
        "--day-first/--month-first", "dayfirst", default=None, help="For a date such as 01/02/2024."
    ),
    click.option(
        "--join/--no-join", default=None, help="The files are one cell's, or each is a cell."
    ),
)


def reading_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Takes those of the `reading_options` that a command has out of its `options`."""
    names = ("columns", *Options.__annotations__)
    return {name: options.pop(name) for name in names if name in options}


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The `run_options`, as `fit` takes them."""
    return {name: options[name] for name in ("seed", "max_time")} | {
        "progress": not options["quiet"]
    }


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without those that were left out, so that the library's defaults hold."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def write(
    fit: Any,
    page: Any,
    save: Path | None,
    output: Path | None,
    table: Path | None = None,
    csv: Callable[[], str] = str,
) -> None:
    """`page` is whatever has the report. A file that cannot be written costs none of the others."""
    if output:
        import matplotlib

        matplotlib.use("agg")
    writers: list[tuple[str, Path | None, Callable[[Path], object]]] = [
        ("Table", table, lambda path: write_text(path, csv())),
        ("Fit", save, lambda path: fit.save(path)),
        ("Report", output, lambda path: page.report(path)),
    ]
    failures = []
    for name, path, writer in writers:
        try:
            if path:
                click.echo(f"{name}: {writer(path)}")
        except StorageError as error:
            failures.append(str(error))
    if failures:
        raise StorageError(" ".join(failures))


def check_outputs(files: tuple[Path, ...], options: dict[str, Any]) -> None:
    """That each destination among the `options` can be written, and is none of the `files`."""
    read = filter(None, [*files, options.get("curves"), options.get("usage")])
    taken = [path.expanduser().resolve() for path in read]
    folders = [path for path in taken if path.is_dir()]
    for path in filter(None, map(options.get, ("output", "table", "save"))):
        target = check_destination(path)
        if any(
            target == t or (target.exists() and t.exists() and target.samefile(t)) for t in taken
        ):
            raise OptionError(f"{path} is the input or another output. Give each its own name.")
        may_be_data = target.exists() and target.suffix.lower() not in (".html", ".nc")
        if may_be_data and any(target.is_relative_to(folder) for folder in folders):
            raise OptionError(f"{path} is in the folder that is read. Write it somewhere else.")
        taken.append(target)
