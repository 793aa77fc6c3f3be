"""The parts of a report that any fit has: its opening, diagnostics, model and program."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.errors import WARNING, warnings_among
from stanbat.core.model import PriorTable, prior_frame
from stanbat.core.priors import Scalar
from stanbat.core.result import Result
from stanbat.report.page import Banner, Block, Bullets, Code, Folded, Picture, Section, Table, Text
from stanbat.report.style import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHECKS = {
    "r_hat": ("Worst R-hat: do the chains agree?", f"at most {diagnostics.MAX_RHAT}", ".3f"),
    "ess_bulk": ("Least effective draws, bulk", f"at least {diagnostics.MIN_ESS}", ",.0f"),
    "ess_tail": ("Least effective draws, tails", f"at least {diagnostics.MIN_ESS}", ",.0f"),
    "divergences": ("Divergent draws", "none", ",.0f"),
    "at_max_depth": (
        "Draws at the maximum tree depth",
        f"at most {diagnostics.MAX_SATURATED:.0%}",
        ",.0f",
    ),
    "e_bfmi": ("Least E-BFMI: are the tails explored?", f"at least {diagnostics.MIN_BFMI}", ".2f"),
}
MOST_ROWS = 2000  # of a table that is folded away
_TRACES = 4
_SLASH = "\N{DIVISION SLASH}"  # a DataTree allows no "/" in a name


def opening(result: Result, verdict: list[Block] | None) -> Section:
    """The top of a report: any warning, and then the verdict."""
    diagnosis, blocks = result.diagnosis(), list[Block]()
    if not diagnosis.ok:
        headline = "The fit did not converge. Do not rely on these figures yet."
        blocks.append(Banner("bad", headline, diagnosis.problems))
    if doubts := [note.removeprefix(WARNING) for note in warnings_among(result.notes)]:
        blocks.append(Banner("caution", "Check how the data were read.", doubts))
    if result.record["simulated"]:
        blocks.append(Banner("caution", "These data are simulated. They describe no real cells."))
    if verdict is None:
        verdict = [Banner("good", "The fit converged.")] if diagnosis.ok else []
    return Section("", blocks + verdict)


def _trace_figure(result: Result) -> Figure:
    import arviz_plots

    slowest = np.argsort(result.mixing["ess_bulk"].to_numpy(), kind="stable")[:_TRACES]
    found, start = dict[int, np.ndarray](), 0
    for block in diagnostics.blocks(result.posterior):
        end = start + block.shape[2]
        found |= {i: block[..., i - start].copy() for i in slowest if start <= i < end}
        start = end
    chosen = {
        plain(result.mixing.index[i], 60).replace("/", _SLASH): (("chain", "draw"), found[i])
        for i in slowest
    }
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(chosen, result.idata["sample_stats"].coords),
            "sample_stats": result.idata["sample_stats"].to_dataset(),
        }
    )
    layout: dict[str, Any] = {"figsize": (10, 1.7 * len(chosen)), "layout": "constrained"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plots = arviz_plots.plot_trace_dist(
            tree, backend="matplotlib", compact=False, figure_kwargs=layout
        )
    figure: Figure = plots.viz["figure"].item()
    for ax in figure.axes:
        ax.tick_params(labelsize=8)
        ax.xaxis.label.set_fontsize(9)
        ax.set_ylabel("")
    return figure


def diagnostics_section(result: Result) -> Section:
    diagnosis = result.diagnosis()
    rows = {
        title: (wanted, format(diagnosis.figures[name], style))
        for name, (title, wanted, style) in _CHECKS.items()
        if name in diagnosis.figures
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["Needed", "Found"]).rename_axis("Check")
    settings = ", ".join(f"{name} {value}" for name, value in result.settings.items())
    blocks: list[Block] = [
        Text("The sampler passed every check.") if diagnosis.ok else Bullets(diagnosis.problems),
        Table(table, text_columns=2),
    ]
    if result.mixing["ess_bulk"].notna().sum() >= _TRACES:
        caption = "The quantities that mixed most slowly (ArviZ). The chains should look alike."
        blocks.append(Picture(_trace_figure(result), caption))
    return Section("Sampler diagnostics", [*blocks, Text(f"Settings: {settings}.")])


def _parameter_table(summary: pd.DataFrame) -> Table:
    styles = {"ess_bulk": ",.0f", "ess_tail": ",.0f", "r_hat": ".3f"}
    shown = {
        name: ["" if np.isnan(v) else format(v, styles.get(str(name), ".4g")) for v in column]
        for name, column in summary.items()
    }
    table = pd.DataFrame(shown, index=summary.index)
    return Table(table.rename(columns={"low": "5%", "high": "95%"}))


def model_section(
    result: Result, equations: str, priors: PriorTable, scalars: Iterable[Scalar]
) -> Section:
    table = prior_frame(priors)
    for scalar in scalars:
        low, high = scalar.quantile([0.05, 0.95])
        table.loc[scalar.name, "90% of it"] = "" if scalar.fixed else f"{low:.3g} to {high:.3g}"
    summary = result.summary()
    listed = "All" if len(summary) <= MOST_ROWS else f"The first {MOST_ROWS:,} of"
    return Section(
        "Model and priors",
        [
            Code(equations),
            Table(table.fillna("").rename_axis("Name"), text_columns=3),
            Text("What the data say about the population:"),
            _parameter_table(summary[[("[" not in label) for label in summary.index]]),
            Folded(
                f"{listed} {len(summary):,} parameters", [_parameter_table(summary.head(MOST_ROWS))]
            ),
        ],
    )


def listed(title: str, table: pd.DataFrame) -> list[Block]:
    """A long table, folded away; nothing if it is empty."""
    shown = table.head(MOST_ROWS)
    shown = shown.map(lambda v: v if isinstance(v, str) else "" if pd.isna(v) else f"{v:.6g}")
    first = f"the first {MOST_ROWS:,} of " if len(table) > MOST_ROWS else ""
    return [Folded(f"{title} ({first}{len(table):,})", [Table(shown)])] if len(table) else []


def program_sections(result: Result) -> list[Section]:
    """The Stan program, if one was run."""
    code = result.record["stan_code"]
    return [Section("Stan program", [Folded("Show the program", [Code(code)])])] if code else []
