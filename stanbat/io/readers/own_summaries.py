"""A table of capacities beside the record that it sums up: one cell, whose two accounts agree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING
from stanbat.core.links import Array
from stanbat.io.cycler.companions import SUMS_UP, other_cells, test_of
from stanbat.io.cycler.joining import Chain
from stanbat.io.files.source import Origin, SourceReader
from stanbat.io.sheets.sheet import spans
from stanbat.io.summaries.cycle_summary import Summary
from stanbat.report.text import counted

_AGREES, _ALIKE, _SAME = 0.02, 0.002, 1e-5  # by which two accounts of a capacity differ


@dataclass(frozen=True)
class Reduced:
    """One cell's records, and the capacities that they gave."""

    chain: Chain
    table: pd.DataFrame

    @cached_property
    def tests(self) -> set[tuple[str, str]]:
        every = [*self.chain.records, *(repeat for repeat, _, _ in self.chain.repeats)]
        return {test_of(record.origin) for record in every}

    @cached_property
    def landmarks(self) -> Array:
        """A few capacities, by which most other cells are told from it at little cost."""
        sound = self.table["capacity"][self.table["flag"] == ""].to_numpy()
        return np.asarray(sound[np.linspace(0, 0.9 * (len(sound) - 1), 9).astype(int)])

    @cached_property
    def numberings(self) -> list[pd.Series]:
        """Capacities by the cycle numbers that a summary may use; NaN where they are flagged."""
        table = self.table.assign(capacity=self.table["capacity"].where(self.table["flag"] == ""))
        found = [table.set_index("cycle")["capacity"]]
        for rows in (table, *(rows for _, rows in table.groupby("source_file"))):
            own = rows.groupby("file_cycle")["capacity"]
            found.append(own.sum().where(own.count() == own.size()))
        return found


def _ratios(rows: pd.DataFrame, cell: Reduced, in_ah: bool) -> Iterator[pd.Series]:
    """The summary over the record by cycle, for each way in which the two may correspond."""
    said = rows.groupby("cycle")["capacity"].max()
    readings = [said] + [said.diff().fillna(said)] * said.is_monotonic_increasing  # running totals
    shared = [len(said.index.intersection(numbered.index)) for numbered in cell.numberings]
    for numbered in compress(cell.numberings, np.array(shared) >= 0.7 * max(shared)):
        for own in readings:
            ratio = (own[own > 0] / numbered).dropna()
            if len(ratio):
                scale = 1000 if abs(ratio.median() / 1000 - 1) < _AGREES else 1
                yield ratio / (scale if in_ah else ratio.median())


def _closest(rows: pd.DataFrame, cell: Reduced, in_ah: bool = True) -> pd.Series:
    every = _ratios(rows, cell, in_ah)
    return min(every, key=lambda r: (r - 1).abs().mean(), default=pd.Series(dtype=float))


def _disagreements(origin: Origin, rows: pd.DataFrame, cell: Reduced, in_ah: bool) -> list[str]:
    ratio, name = _closest(rows, cell, in_ah), cell.chain.name
    off, found = ratio[(ratio - 1).abs() > _AGREES], []
    if len(off):
        found.append(
            f"gives {off.median():.3g} times the capacity that the record of {name} does, on cycle "
            f"{spans(off.index.tolist())}"
        )
    listed = rows["cycle"][rows["capacity"] > 0].nunique()
    if listed > 1.05 * len(cell.table) + 1:
        found.append(f"has {listed:,} cycles, and the record of {name} only {len(cell.table):,}")
    alone = f"sheet={origin.part!r} (--sheet)" if origin.part else "that file alone"
    return [
        f"{WARNING}{origin.label} {what}. The record was used; to use the summary, give {alone}."
        for what in found
    ]


def _by_name(summary: Summary, name: str, cells: list[Reduced], alone: bool) -> list[Reduced]:
    """`alone` is true if the summary has no other cell."""
    if summary.named and (same := [cell for cell in cells if cell.chain.name == name]):
        return same
    test = test_of(summary.origin)
    return [
        cell
        for cell in cells
        if alone and test in cell.tests
        for first in cell.chain.records[:1]
        if not other_cells(summary.origin, first.origin) and not (summary.named and first.cell)
    ]


def _by_values(summary: Summary, rows: pd.DataFrame, cells: list[Reduced]) -> tuple[str, float]:
    """The cell whose every capacity it has, and by how much they differ."""
    said, best = rows["capacity"].to_numpy(), ("", np.inf)
    for cell in cells:
        near = (np.abs(said[:, None] / cell.landmarks - 1) < _ALIKE).any(axis=0).all()
        if near and not other_cells(summary.origin, cell.chain.records[0].origin):
            ratio = _closest(rows, cell)
            if len(ratio) >= max(3, 0.9 * (cell.table["flag"] == "").sum()):
                best = min(best, (cell.chain.name, (ratio - 1).abs().max()), key=lambda b: b[1])
    return best


def _is_repeat(summary: Summary, name: str, cells: list[Reduced], reader: SourceReader) -> bool:
    table, origin = summary.table, summary.origin
    rows = table[table["cell"] == name]
    alone, in_ah = len(rows) == len(table), summary.capacity_unit in ("", "Ah")
    own = _by_name(summary, name, cells, alone)
    if summary.age_unit != "cycles" or "Wh" in summary.capacity_unit:  # it cannot be compared
        return bool(own)
    if own:
        found = [_disagreements(origin, rows, cell, in_ah) for cell in own]
        reader.notes += found[0] if all(found) else []
        return True
    if reader.settings.join is False:
        return False
    near = [cell for cell in cells if alone or test_of(origin) in cell.tests]
    twin, differs = _by_values(summary, rows, near)
    if _SAME < differs < _ALIKE:
        reader.notes.append(
            f"{WARNING}{origin.label} has the capacities of {twin} to within {differs:.2%}, so it "
            "was taken for that cell's summary. If it is another cell, use join=False (--no-join)."
        )
    return differs < _ALIKE


def of_other_cells(
    summaries: list[Summary], cells: list[Reduced], reader: SourceReader
) -> list[Summary]:
    """The summaries, without what the records of `cells` have given already."""
    needed, known = [], {cell.chain.name for cell in cells}
    for summary in summaries:
        names = summary.table["cell"].unique()
        tried = names if len(names) <= len(cells) else known.intersection(names)
        repeats = [name for name in tried if _is_repeat(summary, name, cells, reader)]
        if len(repeats) == len(names):
            reader.leave_out(summary.origin, SUMS_UP)
            continue
        if repeats:
            reader.notes.append(
                f"Set aside {counted(len(repeats), 'cell')} of {summary.origin.label} whose "
                "records were read in full."
            )
        needed.append(summary._replace(table=summary.table[~summary.table["cell"].isin(repeats)]))
    return needed
