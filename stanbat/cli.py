"""The command line."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import stanbat as sb
from stanbat.core.errors import ConvergenceWarning, OptionError, StanbatError
from stanbat.core.files import check_destination, write_text

_FILE = click.Path(path_type=Path)
_OPTIONS = [
    click.option(
        "--threshold",
        default="80%",
        show_default=True,
        help="End of life: a share of initial capacity (80%), or a capacity (0.88).",
    ),
    click.option("--nominal", help="The capacity that a share refers to, such as 1.1."),
    click.option(
        "--model",
        help="knee (the default), polynomial, double-exponential, spline or regeneration.",
    ),
    click.option("--seed", type=int, help="For the same forecast each time."),
    click.option("-o", "--output", type=_FILE, help="Write the HTML report here."),
    click.option("--table", type=_FILE, help="Write the forecast here, as CSV."),
    click.option("--save", type=_FILE, help="Write the fit here, for stanbat.load."),
    click.option("--engine", help="For NUTS: auto (the default), cmdstan or embedded."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
]


def _forecast_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def _roles(entries: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in entry for entry in entries):
        raise OptionError("--column takes ROLE=NAME, such as --column capacity=Qd.")
    return dict(entry.split("=", 1) for entry in entries)


def _write(fit: Any, page: Any, save: Path | None, output: Path | None) -> None:
    """`page` is whatever has the report."""
    if save:
        click.echo(f"Fit: {fit.save(save)}")
    if output:
        import matplotlib

        matplotlib.use("agg")
        click.echo(f"Report: {page.report(output)}")


def _check_outputs(source: object, outputs: list[Path | None]) -> None:
    taken = [source.expanduser().resolve()] if isinstance(source, Path) else []
    for path in filter(None, outputs):
        target = check_destination(path)
        if any(
            target == t or (target.exists() and t.exists() and target.samefile(t)) for t in taken
        ):
            raise OptionError(f"{path} is the input or another output. Give each its own name.")
        taken.append(target)


def _run_forecast(
    source: Any,
    *,
    output: Path | None,
    table: Path | None,
    save: Path | None,
    quiet: bool,
    **arguments: Any,
) -> None:
    from stanbat.report.text import printable, to_csv

    _check_outputs(source, [output, table, save])
    arguments = {name: value for name, value in arguments.items() if value is not None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the forecast's own text says so
        result = sb.forecast(source, progress=not quiet, **arguments)
    seed = f"Seed {result.fit.seed}."
    click.echo(f"{result}\n\n" + printable("\n".join([*result.fit.notes, seed])))
    if table:
        click.echo(f"Table: {write_text(table, to_csv(result.summary()))}")
    _write(result.fit, result, save, output)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stanbat")
def cli() -> None:
    """Bayesian battery prognostics."""


@cli.command()
@click.argument("file", type=_FILE)
@_forecast_options
@click.option(
    "--column",
    multiple=True,
    metavar="ROLE=NAME",
    help="Which column is the cell, cycle or capacity, such as capacity=Qd. May be repeated.",
)
def forecast(file: Path, column: tuple[str, ...], **options: Any) -> None:
    """Forecast each cell's end of life from FILE, a CSV of cell, cycle and capacity."""
    _run_forecast(file, columns=_roles(column), **options)


@cli.command()
@_forecast_options
def demo(**options: Any) -> None:
    """Forecast a simulated fleet of 12 cells."""
    click.echo("These data are simulated. They describe no real cells.")
    _run_forecast(sb.datasets.simulated_fleet(), **options)


@cli.command()
@click.argument("file", type=_FILE)
@click.option(
    "--circuit", "text", help="By default R0-p(R1,CPE1)-CPE2, after L0- for an inductive spectrum."
)
@click.option("--ocv", type=float, help="The open-circuit voltage; by default it is estimated.")
@click.option("--method", help="For a record, mh (the default) or pmmh.")
@click.option("--noise", default="normal", help="normal (the default) or student_t.")
@click.option(
    "--from", "start", type=float, default=-float("inf"), help="The first time to fit, in s."
)
@click.option("--to", "end", type=float, default=float("inf"), help="The last time to fit, in s.")
@click.option(
    "--reverse-current", is_flag=True, help="The file's current is positive in discharge."
)
@click.option(
    "--column", multiple=True, metavar="ROLE=NAME", help="Such as voltage=U1. May be repeated."
)
@click.option("--seed", type=int, help="For the same fit each time.")
@click.option("-o", "--output", type=_FILE, help="Write the HTML report here.")
@click.option("--save", type=_FILE, help="Write the fit here, for stanbat.load.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def circuit(file: Path, text: str | None, start: float, end: float, **options: Any) -> None:
    """Fit an equivalent circuit to FILE: a CSV of time, current and voltage, or a spectrum."""
    from stanbat.circuit.report import as_text
    from stanbat.io.signals import read_either
    from stanbat.report.text import printable

    _check_outputs(file, [options["output"], options["save"]])
    table = read_either(file, _roles(options["column"]))
    inductive = "frequency" in table and (table["z_imag"] > 0).any()
    if "frequency" not in table:
        table = table[~((table["time"] < start) | (table["time"] > end))].copy()
        table["current"] *= -1 if options["reverse_current"] else 1
    ocv = "auto" if options["ocv"] is None else options["ocv"]
    model = sb.FractionalCircuit(
        text or "L0-" * bool(inductive) + "R0-p(R1,CPE1)-CPE2", ocv, noise=options["noise"]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the text says so
        fit = model.fit(
            table, method=options["method"], seed=options["seed"], progress=not options["quiet"]
        )
    click.echo(printable(f"{model.circuit}\n{as_text(fit)}"))
    _write(fit, fit, options["save"], options["output"])


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 if it ran, 2 for an error that the user can put right, and 130 on Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop a narrow terminal
    try:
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
