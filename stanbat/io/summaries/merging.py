"""The capacity tables of several files or sheets, as one."""

from __future__ import annotations

import os
from collections import Counter
from itertools import pairwise
from typing import Any

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.columns.cell_names import base_name
from stanbat.io.files.source import Origin, SourceReader, distinct_names, grouped
from stanbat.io.options import HOW_TO_JOIN
from stanbat.io.summaries.cycle_summary import Summary
from stanbat.report.text import counted, some

_Piece = tuple[Origin, pd.DataFrame]  # one cell's rows from one sheet
_KEY = ["cycle", "capacity"]


def _in_order(pieces: list[_Piece]) -> list[_Piece]:
    """By their dates, if all have them."""
    dated = [table.select_dtypes("datetime") for _, table in pieces]
    starts: list[Any] = [dates.iloc[:, 0].min() if dates.shape[1] else None for dates in dated]
    if any(pd.isna(start) for start in starts):
        return pieces
    return [pieces[at] for at in sorted(range(len(pieces)), key=starts.__getitem__)]


def _joined(name: str, pieces: list[_Piece], reader: SourceReader) -> pd.DataFrame:
    (first, table), *others = _in_order(pieces)
    for origin, more in others:
        seen = pd.MultiIndex.from_frame(more[_KEY].round(9)).isin(
            pd.MultiIndex.from_frame(table[_KEY].round(9))
        )
        clash = more["cycle"].isin(table["cycle"]).to_numpy() & ~seen
        if clash.sum() > 1 or (clash.any() and not seen.any() and more["cycle"].min() <= 1):
            if not reader.settings.join:
                raise DataError(
                    f"{first.label} and {origin.label} give {name!r} different capacities at the "
                    f"same cycles, such as {more['cycle'][clash].iloc[0]:g}. {HOW_TO_JOIN}"
                )
            more = more.assign(cycle=more["cycle"] - more["cycle"].min() + table["cycle"].max() + 1)
            reader.notes.append(f"The cycles of {name} in {origin.label} were made to run on.")
        elif seen.any():
            more = more[~seen]
            reader.notes.append(
                f"Set aside {counted(int(seen.sum()), 'row')} of {name} in {origin.label} that "
                "another file or sheet has too."
            )
        table = pd.concat([table, more]) if len(more) else table
    if others:
        reader.notes.append(f"Joined as the cell {name!r}: {some([o.label for o, _ in pieces])}.")
    return table.assign(cell=name)


def _unnamed(summaries: list[Summary], reader: SourceReader) -> list[tuple[str, list[_Piece]]]:
    """A sheet or a file is a cell, unless its name and its cycles both go on from another's."""
    join, sheets = reader.settings.join, Counter(s.origin.path for s in summaries)

    def own_name(origin: Origin) -> str:
        return origin.part if sheets[origin.path] > 1 else origin.stem

    def kin(piece: _Piece) -> object:
        origin = piece[0]
        return join or (origin.folder, base_name(own_name(origin)))

    found = []
    for family in grouped(((s.origin, s.table) for s in summaries), kin):
        ranges = sorted((t["cycle"].min(), t["cycle"].max()) for _, t in family)
        follow = all(later[0] >= earlier[1] for earlier, later in pairwise(ranges))
        longest = max((table for _, table in family), key=len)[_KEY]
        repeats = all(t[_KEY].equals(longest[: len(t)]) for _, t in family)
        if len(family) > 1 and (join or (join is None and (follow or repeats))):
            names = {base_name(own_name(origin)) for origin, _ in family}
            name = names.pop() if len(names) == 1 else ""
            found.append((name or os.path.basename(family[0][0].folder) or "cell", family))
        else:
            found += [(own_name(piece[0]), [piece]) for piece in family]
    if len(found) > 1:
        reader.notes.append(
            f"Each file or sheet is a cell: {some([name for name, _ in found])}. If they are one "
            "cell's, use join=True (--join)."
        )
    return found


def merged(summaries: list[Summary], reader: SourceReader) -> list[pd.DataFrame]:
    if len(summaries) == 1:
        return [summaries[0].table]
    unnamed = _unnamed([summary for summary in summaries if not summary.named], reader)
    names = distinct_names([name for name, _ in unnamed], [p[0][0] for _, p in unnamed])
    entries = [(name, p) for name, (_, pieces) in zip(names, unnamed, strict=True) for p in pieces]
    entries += [
        (str(name), (summary.origin, rows))
        for summary in summaries
        if summary.named
        for name, rows in summary.table.groupby("cell", sort=False)
    ]
    if reader.settings.join is False:
        names = distinct_names([name for name, _ in entries], [piece[0] for _, piece in entries])
        entries = [
            (name if name == old else f"{name}: {old}", piece)
            for name, (old, piece) in zip(names, entries, strict=True)
        ]
    return [
        _joined(group[0][0], [piece for _, piece in group], reader)
        for group in grouped(entries, lambda entry: entry[0])
    ]
