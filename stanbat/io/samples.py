"""Samples of time, current and voltage: from a tidy table, or from a cycler's files."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io import join
from stanbat.io.columns import Role
from stanbat.io.cycles import Cycles
from stanbat.io.reading import Reading
from stanbat.io.record import Record, records_of
from stanbat.io.sheet import Sheet


def read_samples(
    reading: Reading, roles: Mapping[str, Role], tidy: Callable[[Sheet], pd.DataFrame | None]
) -> pd.DataFrame | list[Cycles]:
    """What `tidy` makes of a lone table from no known instrument, or else each cell's record."""
    plain: list[Sheet] = []

    def take(sheet: Sheet) -> list[Record]:
        if sheet.format.name and sheet.format.as_logged:
            return records_of(sheet, roles, reading.purpose)
        sheet.find(roles)
        sheet.require_rows()
        plain.append(sheet)
        return []

    records = [record for part in reading.each(take) for record in part]
    if len(plain) == 1 and not records and (table := tidy(plain[0])) is not None:
        return table
    for sheet in plain:
        try:
            records += records_of(sheet, roles, reading.purpose)
        except DataError as error:
            if len(plain) == 1 and not records:
                raise
            raise DataError(f"{sheet.label}: {error}") from None
    records = _without_summaries(records, reading)
    return [Cycles(chain) for chain in join.by_cell(records, reading)]


def _without_summaries(records: list[Record], reading: Reading) -> list[Record]:
    """A cycler's workbook may have a sheet with the last sample of each cycle."""
    kept = []
    for own in join.grouped(records, lambda record: record.origin.path):
        sums_up = [len(record) == record.rows["cycle"].nunique() for record in own]
        for record, summary in zip(own, sums_up, strict=True):
            if summary and not all(sums_up) and record.origin.part:
                reading.leave_out(record.origin, "it sums up a record that was read in full")
            else:
                kept.append(record)
    return kept
