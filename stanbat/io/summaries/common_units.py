"""The one unit of age, and of capacity, in which all the cells of a reading must be."""

from __future__ import annotations

from typing import Any

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.ages import CYCLES, KINDS, UNITS
from stanbat.io.columns.health import SHARE
from stanbat.io.files.source import SourceReader
from stanbat.io.options import how_to_name
from stanbat.io.summaries import age_column
from stanbat.io.summaries.cycle_summary import DATES, Summary


def _preference(summary: Summary) -> tuple[int, int]:
    unit = summary.capacity_unit
    lesser = 3 if "Wh" in unit else 2 if unit == SHARE else int("/" in unit)
    return KINDS.index(UNITS.get(summary.age_unit, KINDS[-1])), lesser


def without_lesser(summaries: list[Summary], records: bool, reader: SourceReader) -> list[Summary]:
    """Leaves out a list of cells with their dates, and the same cells by a lesser measure."""
    if len(summaries) + records < 2:
        return summaries
    lists = [s.age_unit != CYCLES and s.table["cell"].is_unique for s in summaries]
    in_cycles = records or any(s.age_unit == CYCLES for s in summaries)
    best, kept = min(map(_preference, summaries), default=None), []
    have = {c for s in summaries if _preference(s) == best for c in s.table["cell"].unique()}
    for summary, is_list in zip(summaries, lists, strict=True):
        if is_list and in_cycles:
            reader.leave_out(summary.origin, "it has no cycles, and one row for each cell")
        elif _preference(summary) != best and summary.named and have >= set(summary.table["cell"]):
            reader.leave_out(summary.origin, "another file or sheet has its cells, in other units")
        else:
            kept.append(summary)
    return kept


def _one(what: str, role: str, labels: dict[str, str]) -> str:
    """`labels` has a file or sheet for each unit."""
    if len(labels) > 1:
        (first, one), (second, other) = list(labels.items())[:2]
        raise DataError(
            f"{one} gives {what} as {first}, and {other} as {second}. Read them apart (sheet= or "
            f"--sheet picks a sheet), or choose a column that all have with {how_to_name(role)}."
        )
    return next(iter(labels), "")


def agreed(summaries: list[Summary], record: str | None) -> dict[str, Any]:
    """The units, for the table's account. `record` names a cycler's record that was read too."""
    age, capacity = ({CYCLES: record}, {"Ah": record}) if record else ({}, {})
    for summary in summaries:
        age.setdefault("dates" if summary.dated else summary.age_unit, summary.origin.label)
        if summary.capacity_unit:
            capacity.setdefault(summary.capacity_unit, summary.origin.label)
    return {
        "age_unit": _one("age", "cycle", age).replace("dates", "days"),
        "capacity_unit": _one("capacity", "capacity", capacity),
    }


def from_first_reading(table: pd.DataFrame, dated: bool, unit: str) -> dict[str, str]:
    """Turns dates into days, once each cell is whole, and gives each one's date at an age of 0."""
    if DATES not in table:
        return {}
    dates = table.pop(DATES)
    if dated:
        dates = table["cycle"]
        table["cycle"] = (dates - dates.groupby(table["cell"]).transform("min")).round(8)
    return age_column.zeros(table["cell"], table["cycle"], dates, unit)
