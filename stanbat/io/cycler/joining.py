"""Which records are one cell's, in which order, and which only repeat another."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stanbat.core.errors import WARNING, DataError
from stanbat.io.columns import datetimes
from stanbat.io.columns.cell_names import base_name, cell_tag, undated
from stanbat.io.cycler import preamble
from stanbat.io.cycler.record import Record
from stanbat.io.cycler.timeline import changes
from stanbat.io.files.source import SourceReader, distinct_names, grouped
from stanbat.io.options import HOW_TO_JOIN
from stanbat.report.text import counted, some

MISSING = "Cycles may be missing"  # how the warning on a long break begins
_SLACK = 3720  # seconds by which a clock may be put back, as when summer time ends
_LONG_BREAK, _MOST_BREAKS = 14 * 86400, 3
_AS_GIVEN = "the order given, as they have no clock"


@dataclass
class Chain:
    """One cell's records, in order and without repeats."""

    records: list[Record]
    name: str = ""
    guessed: bool = False  # that they are one cell's: only their clocks suggest it
    repeats: list[tuple[Record, Record, int]] = field(default_factory=list)  # of which, and rows
    ordered_by: str = ""


def _start(record: Record) -> float:
    assert record.clock is not None
    return float(record.clock[0])


def _repeated(earlier: Record, later: Record) -> int:
    """How many of `later`'s first rows `earlier` has too."""
    if earlier.clock is not None and later.clock is not None:
        near = np.abs(earlier.clock - later.clock[0]) < 61
    else:
        near = np.isclose(earlier["time"], later["time"][0], rtol=1e-6)
    near &= np.isclose(earlier["voltage"], later["voltage"][0], rtol=1e-5, equal_nan=True)
    for at in np.flatnonzero(near)[:200]:
        count = min(len(earlier) - at, len(later))
        if (count > 1 or len(later) == 1 or earlier["time"][at] == later["time"][0]) and all(
            np.allclose(earlier[n][at + 1 : at + count], later[n][1:count], 1e-4, 1e-7, True)
            for n in ("voltage", "current", "drawn")
            if n in later.rows
        ):
            return int(count)
    return 0


def _overlaps(earlier: Record, later: Record) -> bool:
    shorter = min(float(np.ptp(record["time"])) for record in (earlier, later))
    return bool(-earlier.pause_until(later) > min(_SLACK, shorter / 2))


def continues(earlier: Record, later: Record) -> bool:
    """Whether the test's own time, and its count of cycles, go on from one to the other."""
    back = later["cycle"][0] < earlier["cycle"][-1]
    return bool(later["time"][0] >= earlier["time"][-1] > earlier["time"][0] and not back)


def _counts_on(earlier: Record, later: Record) -> bool:
    return continues(earlier, later) or bool(later["cycle"][0] > earlier["cycle"][-1] > 1)


def _chain(records: list[Record], anyhow: bool) -> Chain | None:
    """None if they ran at the same time or, unless `anyhow`, if nothing gives their order."""
    dated = all(record.clock is not None for record in records)
    if dated:
        ordered = sorted(records, key=lambda r: (_start(r), -len(r), len(r.origin.label)))
    else:
        ordered = sorted(
            records, key=lambda r: (np.nan_to_num(r["cycle"][0]), r["time"][0], -len(r))
        )
    chain = Chain([], ordered_by="their clocks" if dated else "their own time and cycle numbers")
    whole: list[Record] = []
    for record in ordered:
        shared = [(_repeated(other, record), other) for other in (whole[-3:] if dated else whole)]
        count, other = max(shared, key=lambda pair: pair[0], default=(0, record))
        if count:
            chain.repeats.append((record, other, count))
        elif dated and whole and _overlaps(whole[-1], record):
            return None
        if count < len(record):
            whole.append(record)
            chain.records.append(record.after(count))
    if not dated and not all(_counts_on(*pair) for pair in pairwise(chain.records)):
        if not anyhow:
            return None
        place = {id(record.origin): at for at, record in enumerate(records)}
        chain.records.sort(key=lambda record: place[id(record.origin)])
        chain.ordered_by = _AS_GIVEN
    return chain


def _labels(records: list[Record]) -> str:
    return some(list(dict.fromkeys(record.origin.label for record in records)), 4)


def _by_dates(records: list[Record], dayfirst: bool | None) -> Chain | None:
    """Files with no clock, in the order of the dates in their headings or their names."""
    if len({r.origin.path for r in records}) < 2 or all(r.clock is not None for r in records):
        return None
    dated = []
    for record in records:
        time = record["time"] - record["time"][0]
        began = preamble.began(record.preamble, record.origin.stem, dayfirst)
        dates = record.dates or {order: date[0] + time for order, date in began.items()}
        if not dates:
            return None
        dated.append(replace(record, dates=dates))
    chain = _chain(_with_one_date_order(dated), anyhow=False)
    return chain and replace(chain, ordered_by="their dates")


def _one_cell(records: list[Record], dayfirst: bool | None = None) -> Chain:
    if chain := _chain(records, False) or _by_dates(records, dayfirst) or _chain(records, True):
        return chain
    raise DataError(
        f"{_labels(records)} ran at the same time with different readings, so they cannot be one "
        "cell's. Give each cell its own name or folder."
    )


def _sheet_name(record: Record) -> str:
    """A cycler names sheets after its own parts; a person, after the cells."""
    part = record.origin.part
    return "" if record.vendor and re.match(r"(?i)block|chan|record|detail|sheet", part) else part


def _by_file(records: list[Record]) -> list[Chain]:
    """The sheets of a workbook that ran at the same time are channels, and so cells."""
    chains = []
    for own in grouped(records, lambda r: (r.origin.path, _sheet_name(r))):
        if chain := _chain(own, anyhow=True):
            chains.append(chain)
            continue
        for channel in grouped(own, lambda r: re.sub(r"(?<=\d)_\d+$", "", r.origin.part)):
            whole = _chain(channel, anyhow=True)
            split = [whole] if whole else map(_one_cell, grouped(channel, lambda r: r.origin.part))
            chains += [replace(one, name=one.records[0].origin.part) for one in split]
    return chains


def _family(record: Record) -> str:
    """A date that begins a name may be the day a cell was made, unless the file is one cycle."""
    name = base_name(record.origin.stem)
    if undated(name) == name or record["cycle"][-1] > record["cycle"][0]:
        return name
    return undated(name) if changes(record["way"][record["way"] != 0]).sum() <= 3 else name


def _kin(record: Record) -> tuple[str, str]:
    return cell_tag(record.origin.stem) or _family(record).lower(), _sheet_name(record)


def _by_name(records: list[Record], dayfirst: bool | None) -> list[Chain]:
    """Files whose names differ only in a date or a part number."""
    one_file = len({record.origin.path for record in records}) == 1
    if chain := _chain(records, anyhow=one_file):
        dated = any(_family(record) != base_name(record.origin.stem) for record in records)
        return [replace(chain, guessed=dated)]
    if all(record.clock is not None for record in records):
        return _by_file(records)
    if chain := _by_dates(records, dayfirst):
        return [replace(chain, guessed=True)]
    raise DataError(
        f"{_labels(records)} are named alike, but have no clock to join them by. {HOW_TO_JOIN}"
    )


def _in_folder(records: list[Record], dayfirst: bool | None) -> list[Chain]:
    families = grouped(records, _kin)
    chains = [chain for family in families for chain in _by_name(family, dayfirst)]
    tags = {cell_tag(record.origin.stem) for record in records} - {None}
    plainly_several = (
        len(chains) > len(families)
        or len(tags) > 1
        or len({record.origin.kind.partition(",")[0] for record in records}) > 1
        or len({_sheet_name(record) for record in records}) > 1
        or sum(len({r.origin.path for r in chain.records}) > 1 for chain in chains) > 1
    )
    if len(chains) == 1 or plainly_several or not (whole := _chain(records, anyhow=False)):
        return chains
    whole.guessed = not all(_counts_on(*pair) for pair in pairwise(whole.records))
    if whole.guessed and len({re.sub(r"\d+", "0", _kin(r)[0]) for r in records}) == 1:
        raise DataError(
            f"{_labels(records)} follow one another in time, and their numbers could be those of "
            f"cells or of the parts of one cell's test. {HOW_TO_JOIN}"
        )
    return [whole]


def is_named(chain: Chain) -> bool:
    """Whether a column, or its file's or sheet's name, plainly says which cell it is."""
    first = chain.records[0]
    return bool(first.cell or cell_tag(first.origin.stem) or cell_tag(first.origin.part))


def _name(chain: Chain) -> str:
    first = chain.records[0]
    every = [*chain.records, *(repeat for repeat, _, _ in chain.repeats)]
    stems = {record.origin.stem for record in every}
    families = set(map(_family, every))
    shared = stems.pop() if len(stems) == 1 else families.pop() if len(families) == 1 else ""
    shared = shared or cell_tag(first.origin.stem) or os.path.basename(first.origin.folder)
    return chain.name or first.cell or shared or "cell"


def _with_one_date_order(records: list[Record]) -> list[Record]:
    """What one file proves about day and month holds for the others from its kind of cycler."""
    proved: dict[str, set[bool | None]] = {record.origin.kind: set() for record in records}
    for record in records:
        if len(record.dates) == 1:
            proved[record.origin.kind] |= set(record.dates) - {None}
    settled = []
    for record in records:
        orders = proved[record.origin.kind]
        if len(orders) == 1 and orders <= set(record.dates):
            record = replace(record, dates={order: record.dates[order] for order in orders})
        record.origin.notes.extend(datetimes.doubt_note("its clock", record.dates))
        settled.append(record)
    return settled


def _breaks(chain: Chain) -> list[str]:
    found = [
        f"{WARNING}{MISSING}: {earlier.pause_until(later) / 86400:.0f} days pass between "
        f"{earlier.origin.label} and {later.origin.label}. If a file is missing there, every later "
        "cycle number, and so the life, is too low."
        for earlier, later in pairwise(chain.records)
        if earlier.pause_until(later) > _LONG_BREAK and not _counts_on(earlier, later)
    ]
    if len(found) > _MOST_BREAKS:
        return [f"{found[0]} {chain.name} has {len(found) - 1} more breaks of over 14 days."]
    return found


def _account(chain: Chain, reader: SourceReader) -> None:
    labels = list(dict.fromkeys(record.origin.label for record in chain.records))
    for repeat, other, count in chain.repeats:
        if count == len(repeat) and repeat.origin.notes is not other.origin.notes:
            reader.leave_out(repeat.origin, f"it repeats {other.origin.label}")
        else:
            reader.notes.append(
                f"Set aside {counted(count, 'row')} of {repeat.origin.label} that repeat "
                f"{other.origin.label}."
            )
    if len(chain.records) > 1:
        files = list(dict.fromkeys(r.origin.path.name for r in chain.records if r.origin.path))
        labels = files if len(files) > 1 else labels
        doubtful = reader.settings.join is None and len(files) > 1
        unlike = chain.guessed and len(set(map(_kin, chain.records))) > 1
        doubtful &= unlike or chain.ordered_by == _AS_GIVEN
        reader.notes.append(
            f"{WARNING * doubtful}Joined as the cell {chain.name!r}, by {chain.ordered_by}: "
            f"{some(labels, 12)}."
            + " If they are different cells, use join=False (--no-join)." * (len(files) > 1)
            + " If not, join=True (--join) says so." * doubtful
        )
    if all(record.clock is not None for record in chain.records):
        other_order = [[*record.dates.values()][-1][0] for record in chain.records]
        if (np.diff(other_order) < 0).any():
            raise DataError(
                f"The order of {some(labels, 4)} depends on whether their dates have the day or "
                f"the month first. Say which, with {datetimes.DAYFIRST}."
            )
        reader.notes += _breaks(chain)


def by_cell(records: list[Record], reader: SourceReader) -> list[Chain]:
    records, join = _with_one_date_order(records), reader.settings.join
    dayfirst = reader.settings.dayfirst
    named = [record for record in records if record.cell is not None]
    rest = [record for record in records if record.cell is None]
    groups = grouped(named, lambda r: (r.cell, r.origin.path if join is False else None))
    chains = [_one_cell(group, dayfirst) for group in groups]
    if join is None:
        folders = grouped(rest, lambda record: record.origin.folder)
        chains += [chain for folder in folders for chain in _in_folder(folder, dayfirst)]
    elif rest:
        chains += [_one_cell(rest, dayfirst)] if join else _by_file(rest)
    sheets = Counter(path for path, _ in {(r.origin.path, _sheet_name(r)) for r in rest})
    for chain in chains:
        first = chain.records[0]
        if first.cell is None and sheets[first.origin.path] > 1 and not join:
            chain.name = chain.name or _sheet_name(first)
    names = distinct_names([_name(c) for c in chains], [c.records[0].origin for c in chains])
    for chain, name in zip(chains, names, strict=True):
        chain.name = name
        _account(chain, reader)
    if sum(chain.records[0].cell is None for chain in chains) > 1:
        reader.notes.append(
            f"Taken as {len(chains)} cells: {some(names)}. To join one cell's files, give them a "
            "folder of their own and use join=True (--join)."
        )
    return chains
