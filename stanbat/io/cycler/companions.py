"""The sheets and files that a cycler exports beside a record: the same test, summed up."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

from stanbat.core.errors import WARNING
from stanbat.io.columns.cell_names import base_name, cell_tag
from stanbat.io.cycler.record import Record
from stanbat.io.files.source import Origin, SourceReader
from stanbat.io.sheets.sheet import Sheet

SUMS_UP = "it sums up a record that was read in full"
LISTS_STEPS = "it lists the steps of cycles that another sheet has"
_SUMMARY = r"statis(?:tics?)?(?:by(?:cycle|step))?|stats?|summary|(?:global_?)?info"
_VIEW = re.compile(
    rf"(?i)(?<![a-z])(?:{_SUMMARY}|(?:by|per)?cycles?|steps?|records?|details?|raw|"
    r"data|log|time_?series|capacit(?:y|ies)|normal|layer|wb[ _]?\d+)(?![a-z])|"
    r"(?:循环|记录|工步|统计)[层表]?"
)


def test_of(origin: Origin) -> tuple[str, str]:
    """The folder, and the file's name without the words for which view of the test it holds."""
    name = base_name(_VIEW.sub(" ", base_name(origin.stem)).strip(" _.-[]()"))
    return origin.folder, re.sub(r"[\W_]+", " ", name).strip().lower()


def other_cells(one: Origin, other: Origin) -> bool:
    """Whether their names plainly say so."""
    tags = [cell_tag(origin.part) or cell_tag(origin.stem) for origin in (one, other)]
    return None not in tags and tags[0] != tags[1]


def without_summaries(
    records: list[Record], reader: SourceReader, summed: Collection[Origin] = ()
) -> list[Record]:
    """A list of each step's or cycle's last sample looks like a record.

    It is left out beside the whole one, or beside one of the `summed` tables of capacities.
    """
    if len(records) + len(summed) < 2:
        return records
    lists = [r.cell is None and len(r) > 1 and r["step"].mean() > 0.9 for r in records]
    if not any(lists):
        return records
    whole = {test_of(r.origin) for r, listed in zip(records, lists, strict=True) if not listed}
    tables, kept = set(map(test_of, summed)), []
    for record, listed in zip(records, lists, strict=True):
        if listed and test_of(record.origin) in whole:
            reader.leave_out(record.origin, SUMS_UP)
        elif listed and test_of(record.origin) in tables:
            reader.leave_out(record.origin, LISTS_STEPS)
        else:
            kept.append(record)
    return kept


def account_for_unread(
    records: list[Record], reader: SourceReader, is_record: Callable[[Sheet], bool]
) -> None:
    """Nothing is lost with a record's own summary. Any other sheet may have held cycles."""
    tests = {test_of(record.origin): record.origin for record in records if reader.unread}
    for sheet, error in reader.unread:
        origin, why = Origin.of(sheet), str(error)
        own = test_of(origin) in tests and not other_cells(origin, tests[test_of(origin)])
        named = re.search(rf"(?i)(?<![a-z])(?:{_SUMMARY})\W*$", origin.stem)
        if own and (not is_record(sheet) if len(sheet.frame) else named):
            reader.leave_out(
                origin, f"it cannot be read, and its record can ({why.split('. ')[0]})"
            )
        else:
            reader.notes.append(
                f"{WARNING}Left out {origin.label}, so cells or cycles may be missing. {why}"
            )
