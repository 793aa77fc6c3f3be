"""How large an input may be. Each limit is far above real use, and is checked before the work."""

from __future__ import annotations

from stanbat.core.errors import DataError

FILE_BYTES = 4 * 2**30
UNPACKED_BYTES = 2 * 2**30  # of a workbook, or of any other compressed file
SHEET_VALUES = 100_000_000  # rows times columns, from the first value of a sheet to the last
TABLE_VALUES = 1_000_000_000  # rows times columns of a Parquet file
COLUMNS = 20_000
LINE_BYTES = 2**20
FILES = 20_000


def _in_words(size: int) -> str:
    return f"{size / 2**30:.3g} GiB" if size >= 2**30 else f"{size / 2**20:.3g} MiB"


def check_bytes(name: str, size: int, *, unpacked: bool = False) -> None:
    most = UNPACKED_BYTES if unpacked else FILE_BYTES
    if size > most:
        raise DataError(
            f"{name} {'unpacks to' if unpacked else 'holds'} more than the limit of "
            f"{_in_words(most)}. Export fewer rows, or export it in parts and give their folder."
        )


def check_shape(name: str, rows: int, columns: int, most: int) -> None:
    if columns > COLUMNS:
        raise DataError(
            f"{name} has {columns:,} columns, and the limit is {COLUMNS:,}. Split the table."
        )
    if rows * columns > most:
        raise DataError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {most:,} "
            "values. Delete any stray value far from the table, or split it."
        )
