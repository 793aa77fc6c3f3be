"""Parquet and Neware's binary files as sheets, through libraries that are optional."""

from __future__ import annotations

import importlib
import io
import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.io.files import limits
from stanbat.io.sheets import instruments
from stanbat.io.sheets.sheet import Sheet, with_plain_titles


def _library(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{name} is a {extra.title()} file, and reading one needs an extra. Install it with "
            f"pip install 'stanbat[{extra}]', or export the data as CSV."
        ) from None


def damaged(name: str, kind: str, error: BaseException) -> DataError:
    return DataError(
        f"{name} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). It may be "
        "damaged or cut short. Copy or export it again."
    )


def read_parquet(data: bytes, blank: Sheet) -> list[Sheet]:
    parquet = _library("pyarrow.parquet", "parquet", blank.label)
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        limits.check_shape(blank.label, about.num_rows, about.num_columns, limits.TABLE_VALUES)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_bytes(blank.label, size, unpacked=True)
        frame = with_plain_titles(file.read().to_pandas())
    except DataError:
        raise
    except Exception as error:
        raise damaged(blank.label, "Parquet", error) from None
    frame.index, frame.attrs = pd.RangeIndex(1, len(frame) + 1), {}
    known = instruments.by_titles(list(frame.columns))
    return [replace(blank, frame=frame, container="Parquet", format=known)]


def read_neware(data: bytes, suffix: str, blank: Sheet) -> list[Sheet]:
    """The library goes by a file's name, so it is given a copy under the name that it expects."""
    library = _library("NewareNDA", "neware", blank.label)
    logger = logging.getLogger("newarenda")
    level = logger.level
    failure = None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, f"record{suffix}")
        copy.write_bytes(data)
        try:
            frame = library.read(str(copy), software_cycle_number=False, log_level="CRITICAL")
        except Exception as error:  # its layout changes with the version, which it may not show
            # Only the words are kept. The error holds the copy mapped, which Windows cannot delete.
            cause = "It is" if type(error) is NotImplementedError else "It may be damaged, or be"
            failure = f"({str(error)[:200]}). {cause}"
        finally:
            logger.setLevel(level)
    if failure:
        raise DataError(
            f"{blank.label} cannot be read as a Neware record {failure} of a version that the "
            "NewareNDA library does not know. Open it in Neware's BTSDA, and export the records as "
            "CSV."
        )
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return [
        replace(blank, frame=frame, container="a binary file", format=instruments.NEWARE_BINARY)
    ]
