"""A cycler's records as capacity tables, and which of its other exports are still needed."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.cycler import checks, companions, joining
from stanbat.io.cycler.capacities import capacity_table
from stanbat.io.cycler.record import Record
from stanbat.io.cycler.voltage_curves import Curves
from stanbat.io.files.source import SourceReader
from stanbat.io.options import HOW_TO_JOIN
from stanbat.io.readers import own_summaries
from stanbat.io.sheets.sheet import Sheet
from stanbat.io.summaries.cycle_summary import Summary


def reduced(
    records: list[Record],
    summaries: list[Summary],
    reader: SourceReader,
    is_record: Callable[[Sheet], bool],
) -> tuple[list[Record], list[pd.DataFrame], dict[str, Curves], list[Summary]]:
    """The records that count, their tables and curves, and the summaries that are still needed."""
    summaries = _without_steps(summaries, reader)
    if not records:
        return [], [], {}, summaries
    records = companions.without_summaries(records, reader, [s.origin for s in summaries])
    cells, refusals = [], []
    curves: dict[str, Curves] = {}
    for chain in joining.by_cell(records, reader):
        try:
            table, own, notes = capacity_table(chain)
        except Unrecognised as error:
            refusals.append(Unrecognised(f"{chain.name}: {error}"))
            for record in chain.records:
                if record.cell is None:
                    reader.leave_out(record.origin, "it holds no full discharge")
            if chain.records[0].cell is not None:
                reader.notes.append(f"Left out {chain.name}, which has no full discharge.")
            continue
        cells.append(own_summaries.Reduced(chain, table))
        curves |= {chain.name: own} if own else {}
        reader.notes += notes
    if not cells and reader.unread:
        sheet, cause = reader.unread[0]
        raise DataError(f"{sheet.label}: {cause}")
    if not cells and not summaries:
        raise refusals[0]
    companions.account_for_unread(records, reader, is_record)
    reader.notes += next(filter(None, (checks.of_size(c.chain, c.table) for c in cells)), [])
    lone = [c for c in cells if len(c.table) == 1 and not joining.is_named(c.chain)]
    if len(lone) == len(cells) > 1 and reader.settings.join is None:
        reader.notes.append(
            f"{WARNING}Each of {len(lone)} files or sheets holds one discharge, and was taken as a "
            f"cell. {HOW_TO_JOIN}"
        )
    needed = own_summaries.of_other_cells(summaries, cells, reader)
    return records, [cell.table for cell in cells], curves, needed


def _without_steps(summaries: list[Summary], reader: SourceReader) -> list[Summary]:
    """A cycler may export a list of steps beside its list of cycles."""
    steps = [summary for summary in summaries if summary.of_steps]
    whole = {companions.test_of(s.origin) for s in summaries if steps and not s.of_steps}
    spare = {id(summary) for summary in steps if companions.test_of(summary.origin) in whole}
    for summary in steps:
        if id(summary) in spare:
            reader.leave_out(summary.origin, companions.LISTS_STEPS)
    return [summary for summary in summaries if id(summary) not in spare]
