"""The files that a source names, and the sheets in each, by its content and not its name."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from stanbat.core.errors import DataError, OptionError
from stanbat.core.progress import Advance
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.files import binary, delimited, encoding, limits, nasa, workbook
from stanbat.io.options import Settings
from stanbat.io.sheets.sheet import Sheet

_ZIP, _OLD_EXCEL, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
_BINARY = (_ZIP, _OLD_EXCEL, _GZIP, b"PAR1", b"NEWARE", b"MATLAB 5.0", b"MATLAB 7.3")
_CLOSED = {  # no light, permissively licensed library reads these
    b"BIO-LOGIC MODULAR FILE": "a BioLogic .mpr file. In EC-Lab, export it as text (.mpt)",
    b"\0\1\0\0Standard ": "an Access database, such as Arbin's .res. Export it as Excel or CSV",
}


def _natural(name: object) -> list[Any]:
    """A key under which "part 9" comes before "part 10"."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]{1,30})", str(name)))]


def _cannot_read(path: object, error: Exception) -> DataError:
    why = getattr(error, "strerror", None) or error
    return DataError(f"Cannot read {path}: {why}. Give the path of a data file or a folder.")


def _in_folder(folder: Path) -> list[Path]:
    """At any depth, without hidden files and a spreadsheet's lock files."""

    def refuse(error: OSError) -> None:
        raise _cannot_read(error.filename, error)

    found: list[Path] = []
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        paths = (Path(root, name) for name in names if not name.startswith((".", "~$")))
        found += [path for path in paths if path.is_file() or not path.exists()]
        if len(found) > limits.FILES:
            break
    if not found:
        raise DataError(f"The folder {folder} holds no files. Give one that holds the data.")
    return sorted(found, key=_natural)


def list_files(source: object) -> tuple[list[Path], str]:
    """The files, and a name for them all."""
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(given, Sequence) or not all(isinstance(p, str | os.PathLike) for p in given):
        raise OptionError(
            f"The data must be a DataFrame, a path or a list of paths, not {type(source).__name__}"
            f"{' of other things' * isinstance(source, list | tuple)}."
        )
    if not given:
        raise DataError("The list of files is empty. Check the pattern that made it.")
    files: list[Path] = []
    for path in (Path(os.path.expanduser(entry)) for entry in given):
        files += _in_folder(path) if os.path.isdir(path) else [path]
        if len(files) > limits.FILES:
            raise DataError(
                f"There are more files than the limit of {limits.FILES:,}. Give the folder that "
                "holds only the data, or read them in groups."
            )
    first = Path(os.path.abspath(given[0])).name
    return files, first if len(given) == 1 else f"{first} and {len(given) - 1} more"


def _rest(stream: IO[bytes] | gzip.GzipFile, head: bytes, name: str, unpacked: bool) -> bytes:
    """Of a stream whose length is not known."""
    chunks, size = [head], len(head)
    while chunk := stream.read(2**24):
        chunks.append(chunk)
        size += len(chunk)
        limits.check_bytes(name, size, unpacked=unpacked)
    return b"".join(chunks)


def _check_kind(head: bytes, name: str, settings: Settings) -> None:
    for opening, advice in _CLOSED.items():
        if head.startswith(opening):
            raise Unrecognised(f"{name} is {advice}.")
    if not head.startswith(_BINARY) and not settings.encoding:
        encoding.require_text(head, name)


def _contents(path: Path, settings: Settings) -> bytes:
    try:
        with path.open("rb", buffering=0 if path.is_file() else -1) as stream:
            head = stream.read(4096)
            _check_kind(head, path.name, settings)
            if not path.is_file():
                return _rest(stream, head, path.name, unpacked=False)
            limits.check_bytes(path.name, path.stat().st_size)
            stream.seek(0)
            return stream.read()
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise _cannot_read(path, error) from None


def _from_archive(data: bytes, blank: Sheet) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            size = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(blank.label, size, unpacked=True)
            workbook.check_extent(archive, blank.label)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise DataError(
            f"{blank.label} is not a text file, and is damaged as a workbook or an archive "
            f"({error}). Copy or export it again."
        ) from None
    if any(name.endswith(".ndc") for name in names):
        return binary.read_neware(data, ".ndax", blank)
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return workbook.read_workbook(data, blank)
    raise Unrecognised(
        f"{blank.label} is an archive, not a workbook. Unpack it, and give the folder."
    )


def open_file(path: Path, settings: Settings, purpose: str, advance: Advance) -> list[Sheet]:
    """`purpose` is the kind of table wanted, for a file that holds several kinds."""
    data, blank = _contents(path, settings), Sheet(pd.DataFrame(), settings, path)
    if data.startswith(_GZIP):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                _check_kind(head := stream.read(4096), path.name, settings)
                data = _rest(stream, head, path.name, unpacked=True)
        except (OSError, EOFError, zlib.error) as error:
            raise binary.damaged(path.name, "gzip", error) from None
    if data.startswith(_ZIP):
        sheets = _from_archive(data, blank)
    elif data.startswith(_OLD_EXCEL):
        if not any(name.encode("utf-16-le") in data for name in ("Workbook", "Book", "Encrypted")):
            raise encoding.not_a_table(path.name)
        sheets = workbook.read_workbook(data, blank)
    elif data.startswith(b"PAR1"):
        sheets = binary.read_parquet(data, blank)
    elif data.startswith(b"NEWARE") and b"\0" in data[:4096]:
        sheets = binary.read_neware(data, ".nda", blank)
    elif data.startswith(_BINARY[-2:]):
        sheets = nasa.read_nasa(data, blank, purpose)
    else:
        sheets = delimited.read_text(data, blank, advance)
    if not sheets:
        raise Unrecognised(f"{path.name} is empty. It needs a header row and some readings.")
    return sheets
