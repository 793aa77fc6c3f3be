"""The parts of a report that any fit has: its opening, diagnostics, model and program."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stanbat.core import diagnostics
from stanbat.core.errors import WARNING, warnings_among
from stanbat.core.model import PriorTable, prior_frame
from stanbat.core.priors import Scalar
from stanbat.core.reruns import reasons_among
from stanbat.core.result import Result
from stanbat.core.sampling import DIRECT
from stanbat.core.traces import plot_slowest
from stanbat.report.page import Banner, Block, Bullets, Code, Folded, Picture, Section, Table, Text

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


def opening(result: Result, verdict: list[Block] | None, doubt: str | None = None) -> Section:
    """The top of a report: any warning, and then the verdict. `doubt` rewords a failure."""
    diagnosis, blocks = result.diagnosis(), list[Block]()
    if not diagnosis.ok:
        headline = doubt or "The fit did not converge. Do not rely on these figures yet."
        blocks.append(Banner("bad", headline, diagnosis.problems + reasons_among(result.notes)))
    if doubts := [note.removeprefix(WARNING) for note in warnings_among(result.notes)]:
        blocks.append(Banner("caution", "Check how the data were read.", doubts))
    if result.record["simulated"]:
        blocks.append(Banner("caution", "These data are simulated. They describe no real cells."))
    if verdict is None:
        verdict = [Banner("good", "The fit converged.")] if diagnosis.ok else []
    return Section("", blocks + verdict)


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
    if result.settings["method"] == DIRECT:
        blocks.append(Text("The draws are independent, so these measure only Monte Carlo error."))
    elif result.mixing["ess_bulk"].notna().sum() >= _TRACES:
        caption = "The quantities that mixed most slowly. The chains should look alike."
        caption += " Black ticks mark divergences." * bool(diagnosis.figures.get("divergences"))
        blocks.append(Picture(plot_slowest(result, _TRACES), caption))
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
