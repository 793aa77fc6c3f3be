"""A forecast in words and as a table, for the terminal, a notebook and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, warnings_among
from stanbat.core.links import Array
from stanbat.core.reruns import reasons_among
from stanbat.core.result import Result
from stanbat.core.sections import opening
from stanbat.lifetime.lives import Lives
from stanbat.lifetime.notes import ALL_ENDED, LIVES_MIXED
from stanbat.lifetime.units import Units
from stanbat.report import text
from stanbat.report.page import Banner, Block, Section, Table, Text
from stanbat.report.text import counted

_MOST_OPEN, _FIRST_FEW = 150, 25  # rows, in a terminal
_MOST_REPORTED = 10_000
_YEAR = 365.25
_NOT_CONVERGED = "The fit did not converge, so do not rely on this forecast yet."
_ONLY_THE_FIT = (
    "The fit did not converge, so do not rely on its parameters yet. The lives appear unaffected."
)


def _span(units: Units, low: float, high: float, limit: float) -> str:
    first, last = units.number(low, limit), units.number(high, limit)
    return first if first == last else f"{first} to {last}"


def _life(units: Units, ends: Array, limit: float) -> str:
    median, low, high = ends
    span = _span(units, low, high, limit)
    return f"{units.number(median, limit)} {units.age} (90% interval {span})"


def _date(date: pd.Timestamp) -> str:
    return "" if pd.isna(date) else f"{date:%Y-%m-%d}"


def _capacity(value: float) -> str:
    return f"{value:#.4g}" if value < 1000 else f"{value:,.0f}"


def table(lives: Lives) -> pd.DataFrame:
    """As text. Running cells come first, the one with least life left at the top."""
    summary = lives.summary().sort_values(
        ["status", "rul_median"], ascending=[False, True], kind="stable"
    )
    limit, units, rows = lives.horizon, lives.units, []
    last, end, left = "Last cycle", "End of life", "Cycles left"
    if not units.in_cycles:
        last, end, left = (f"{title} ({units.age})" for title in ("Age", end, "Left"))
    for _, row in summary.iterrows():
        shown = {
            "Status": row["status"],
            last: units.number(row["last_cycle"]),
            units.capacity_axis: _capacity(row["capacity"]),
        }
        if "reference" in row:
            shown["Reference"] = f"{_capacity(row['reference'])} ({row['reference_from']})"
        shown |= {
            "Threshold": _capacity(row["threshold"]),
            end: units.number(row["eol_median"], limit),
            "90% interval": _span(units, row["eol_low"], row["eol_high"], limit),
            left: units.number(row["rul_median"], limit - row["last_cycle"]),
        }
        if "date_median" in row:
            shown["Date"] = _date(row["date_median"])
        rows.append(shown | {"Past horizon": f"{row['p_beyond_horizon']:.1%}"})
    frame = pd.DataFrame(rows, summary.index.rename("Cell"))
    return frame if summary["p_beyond_horizon"].any() else frame.drop(columns="Past horizon")


def verdict(lives: Lives) -> list[str]:
    """The headline, then the details."""
    summary, limit, units = lives.summary(), lives.horizon, lives.units
    if (summary["status"] == "untested").all():
        if len(summary) > 1:
            return [f"The life of untested cells, taken as the {units.age} to {lives.label}."]
        ends = summary[["eol_median", "eol_low", "eol_high"]].to_numpy()[0]
        lines = [f"An untested cell reaches {lives.label} after {_life(units, ends, limit)}."]
        years = (units.days or 0) / _YEAR
        if years < 1 < years * ends[0]:
            lines.append(f"That is {_life(Units('years'), years * ends, years * limit)}.")
        return lines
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
            f"{'over ' * bool(np.isinf(row['rul_median']))}"
            f"{units.span(min(row['rul_median'], left))} left "
            f"(90% interval {_span(units, row['rul_low'], row['rul_high'], left)})."
        )
        if date := _date(row.get("date_median")):
            dates = f"{_date(row['date_low'])} to {_date(row['date_high']) or 'past the horizon'}"
            lines[-1] += f" That is on {date} ({dates})."
    if total > 1:
        middle = np.median(lives.draws.values, axis=1)
        low, median, high = np.quantile(middle, [0.05, 0.5, 0.95], method="inverted_cdf")
        lines.append(
            f"The median life of these {counted(total, 'cell')} is "
            f"{units.number(median, limit)} {units.age}"
            + (f" (90% interval {_span(units, low, high, limit)})." if len(running) else ".")
        )
    return lines


def doubt(lives: Lives) -> str:
    """What to say first, if the fit did not converge."""
    spared = any(note.startswith((ALL_ENDED, LIVES_MIXED)) for note in lives.notes)
    return _ONLY_THE_FIT if spared else _NOT_CONVERGED


def _caveats(lives: Lives, result: Result) -> tuple[list[str], list[str]]:
    """The warnings and any requirement, which come before the verdict, and the rest."""
    first = warnings_among(lives.notes)
    first += [line for verdict in lives.verdicts for line in (verdict.headline, *verdict.items)]
    failed = []
    if not result.converged:
        failed = [doubt(lives), *result.diagnosis().problems, *reasons_among(result.notes)]
    return first, failed + [note for note in lives.notes if note not in first]


def as_text(lives: Lives, result: Result) -> str:
    rows = table(lives)
    more = [f"summary() has all {len(rows):,} cells."] * (len(rows) > _MOST_OPEN)
    shown = rows.head(_FIRST_FEW) if more else rows
    first, rest = _caveats(lives, result)
    return text.as_text(first + verdict(lives), shown, more + rest)


def as_html(lives: Lives, result: Result) -> str:
    first, rest = _caveats(lives, result)
    return text.as_html(first + verdict(lives) + rest, table(lives), [])


def _tables(rows: pd.DataFrame) -> list[Block]:
    shown = Table(rows.head(_MOST_REPORTED), text_columns=2, sortable=True)
    if len(rows) <= _MOST_REPORTED:
        return [shown]
    first = f"These are the first {_MOST_REPORTED:,} of {len(rows):,} cells."
    return [shown, Text(f"{first} The forecast's summary() has them all.")]


def _blocks(lives: Lives, result: Result) -> list[Block]:
    headline, *details = verdict(lives)
    failed = "caution" if doubt(lives) == _ONLY_THE_FIT else "bad"
    blocks: list[Block] = [*lives.verdicts]
    if own := [note for note in warnings_among(lives.notes) if note not in result.notes]:
        doubts = [note.removeprefix(WARNING) for note in own]
        blocks.insert(0, Banner("caution", "Trust this forecast less.", doubts))
    blocks.append(Banner("good" if result.diagnosis().ok else failed, headline, details))
    if notes := [note for note in lives.notes if not note.startswith(WARNING)]:
        blocks.append(Banner("caution", "Bear in mind", notes))
    return [
        *blocks,
        *_tables(table(lives)),
        Text(
            "End of life is when capacity, with noise, dips and spikes set aside, first reaches "
            "the threshold. The figure shown is the median: an earlier and a later end are equally "
            f"likely. The forecast looks as far as {lives.units.at(lives.horizon)}."
        ),
    ]


def top(result: Result, lives: Lives | None) -> Section:
    """Of the report of a fit, or of its forecast."""
    if lives is None:
        return opening(result, None)
    return opening(result, _blocks(lives, result), doubt(lives))
