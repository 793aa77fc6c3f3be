"""A forecast in words and as a table, for the terminal, a notebook and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.result import Result
from stanbat.core.sections import MOST_ROWS
from stanbat.lifetime.lives import Lives
from stanbat.report import text
from stanbat.report.page import Banner, Block, Folded, Table, Text
from stanbat.report.text import counted

_MOST_OPEN, _FIRST_FEW = 150, 25  # rows
_NOT_CONVERGED = "The fit did not converge, so do not rely on this forecast yet."


def _cycles(value: float, limit: float) -> str:
    return f"{value:,.0f}" if np.isfinite(value) else f"over {limit:,.0f}"


def _span(low: float, high: float, limit: float) -> str:
    first, last = _cycles(low, limit), _cycles(high, limit)
    return first if first == last else f"{first} to {last}"


def table(lives: Lives) -> pd.DataFrame:
    """As text. Running cells come first, the one with least life left at the top."""
    summary = lives.summary().sort_values(
        ["status", "rul_median"], ascending=[False, True], kind="stable"
    )
    limit = lives.horizon
    rows = [
        {
            "Status": row["status"],
            "Last cycle": f"{row['last_cycle']:,.0f}",
            "Capacity": f"{row['capacity']:#.4g}",
            "Threshold": f"{row['threshold']:#.4g}",
            "End of life": _cycles(row["eol_median"], limit),
            "90% interval": _span(row["eol_low"], row["eol_high"], limit),
            "Cycles left": _cycles(row["rul_median"], limit - row["last_cycle"]),
            "Past horizon": f"{row['p_beyond_horizon']:.1%}",
        }
        for _, row in summary.iterrows()
    ]
    shown = pd.DataFrame(rows, summary.index.rename("Cell"))
    return shown if summary["p_beyond_horizon"].any() else shown.drop(columns="Past horizon")


def verdict(lives: Lives) -> list[str]:
    """The headline, then the details."""
    summary, limit = lives.summary(), lives.horizon
    if (summary["status"] == "untested").all():
        return [f"The life of untested cells, taken as the cycles to {lives.label}."]
    running = summary[summary["status"] == "running"]
    total, reached = len(summary), len(summary) - len(running)
    if total == 1:
        head = f"The cell has {'' if reached else 'not yet '}reached"
    elif reached == total:
        head = f"All {total:,} cells have reached"
    elif reached == 0:
        head = f"None of the {total:,} cells has yet reached"
    else:
        head = f"{reached:,} of {total:,} cells {'has' if reached == 1 else 'have'} reached"
    lines = [f"{head} end of life, taken as {lives.label}."]
    if len(running):
        name, row = next(running.sort_values("rul_median", kind="stable").iterrows())
        left = limit - row["last_cycle"]
        lines.append(
            f"{name} is {'nearest to it' if len(running) > 1 else 'still running'}, with "
            f"{_cycles(row['rul_median'], left)} cycle{'' if row['rul_median'] == 1 else 's'} left "
            f"(90% interval {_span(row['rul_low'], row['rul_high'], left)})."
        )
    if total > 1:
        middle = np.median(lives.draws.values, axis=1)
        low, median, high = np.quantile(middle, [0.05, 0.5, 0.95], method="inverted_cdf")
        lines.append(
            f"The median life of these {counted(total, 'cell')} is {_cycles(median, limit)} cycles"
            + (f" (90% interval {_span(low, high, limit)})." if len(running) else ".")
        )
    return lines


def _caveats(lives: Lives, result: Result) -> list[str]:
    if result.converged:
        return lives.notes
    return [_NOT_CONVERGED, *result.diagnosis().problems, *lives.notes]


def as_text(lives: Lives, result: Result) -> str:
    rows = table(lives)
    more = [f"summary() has all {len(rows):,} cells."] * (len(rows) > _MOST_OPEN)
    shown = rows.head(_FIRST_FEW) if more else rows
    return text.as_text(verdict(lives), shown, more + _caveats(lives, result))


def as_html(lives: Lives, result: Result) -> str:
    return text.as_html(verdict(lives) + _caveats(lives, result), table(lives), [])


def _tables(rows: pd.DataFrame) -> list[Block]:
    if len(rows) <= _MOST_OPEN:
        return [Table(rows, text_columns=2)]
    rest = rows.iloc[_FIRST_FEW : _FIRST_FEW + MOST_ROWS]
    title = f"The next {len(rest):,} of {len(rows):,} cells. The forecast's summary() has them all"
    return [Table(rows.head(_FIRST_FEW), 2), Folded(title, [Table(rest, 2)])]


def as_blocks(lives: Lives, result: Result) -> list[Block]:
    headline, *details = verdict(lives)
    blocks: list[Block] = [Banner("good" if result.diagnosis().ok else "bad", headline, details)]
    if lives.notes:
        blocks.append(Banner("caution", "Bear in mind", lives.notes))
    return [
        *blocks,
        *_tables(table(lives)),
        Text(
            "End of life is the first cycle at which capacity, with noise, dips and spikes set "
            "aside, reaches the threshold. The figure shown is the median: an earlier and a later "
            f"end are equally likely. The forecast looks as far as cycle {lives.horizon:,.0f}."
        ),
    ]
