"""A delimited text file as sheets.

Rows are split by `csv`, which keeps each value as typed and knows its line. A long record goes
through pandas instead, and comes back to `csv` if anything in it is irregular.
"""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from stanbat.core.errors import WARNING, DataError
from stanbat.core.progress import Advance
from stanbat.io.columns import datetimes
from stanbat.io.columns.numbers import EMPTY, Spelling
from stanbat.io.columns.recognition import Unrecognised, matching
from stanbat.io.columns.roles import ROLES
from stanbat.io.files import limits
from stanbat.io.files.encoding import to_utf8
from stanbat.io.sheets import header, instruments, typed_rows
from stanbat.io.sheets.sheet import Sheet

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
LONG_RECORD, LONG_TABLE = 2**18, 2**23  # bytes
_SAMPLE = 200  # rows from which the kind of each column is judged
_SURE = 3  # known titles, with which no other separator is tried
_NO_VALUE = ["", "NaN", *EMPTY, *map(str.upper, EMPTY)]


@dataclass(frozen=True)
class _Head:
    """The first rows that are not blank, and the lines on which they end."""

    separator: str
    rows: list[list[str]]
    lines: list[int]
    header: header.Header

    @property
    def body(self) -> list[list[str]]:
        return self.rows[self.header.body :][:_SAMPLE]

    @property
    def skipped(self) -> int:
        """The lines above the values."""
        return self.lines[self.header.body - 1] if self.header.body else 0

    @property
    def merit(self) -> tuple[float, float]:
        width, body = len(self.header.titles), self.body
        regular = sum(len(row) == width for row in body) / len(body) if body else 1
        cut = self.header.absent and not all(map(header.is_value, filter(None, body[0])))
        return self.header.score * (width > 1), (width > 1) * (1 + regular - cut / 4)


def _reader(data: bytes, separator: str, strict: bool) -> Any:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="replace", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_rows(data: bytes, separator: str) -> Iterator[tuple[list[str], int]]:
    reader = _reader(data, separator, strict=False)
    try:
        for row in reader:
            if any(stripped := [value.strip() for value in row]):
                yield stripped, reader.line_num
    except csv.Error:
        return


def _head(data: bytes, sheet: Sheet) -> _Head:
    begins = blank.end() if (blank := re.match(rb"\s+", data)) else 0
    sample = data[begins : begins + limits.LINE_BYTES + 1]
    if len(sample) > limits.LINE_BYTES and b"\n" not in sample[: limits.LINE_BYTES]:
        raise Unrecognised(
            f"{sheet.label} has a line longer than the limit of {limits.LINE_BYTES:,} characters, "
            "so it is not a table. Export it as CSV."
        )
    best = None
    for count in (2 * _SAMPLE, header.SEARCHED):
        for separator in SEPARATORS:
            if best and ((separator == " " and best.merit[1]) or best.header.score > _SURE):
                break
            if separator.encode() not in sample and separator != ",":
                continue
            if found := list(islice(_first_rows(data, separator), count)):
                rows, lines = map(list, zip(*found, strict=True))
                limits.check_shape(sheet.label, 0, max(map(len, rows)), 0)
                titles = header.find(rows, sheet.settings.columns)
                head = _Head(separator, rows, lines, titles)
                if not best or (
                    head.merit > best.merit
                    and (separator != " " or titles.score or header.is_value(rows[-1][-1]))
                ):
                    best = head
        if not best or best.header.score >= 2 or len(best.rows) < count:
            break
    if not best:
        raise Unrecognised(f"{sheet.label} is empty. It needs a header row and some readings.")
    return best


def _unquoted(data: bytes) -> bytes:
    """A spreadsheet that took each line for one value has saved it in quotes."""
    last = data[-20_000:].strip().splitlines()[-3:]
    if last and all(re.fullmatch(rb'"(?:[^"]|"")*[,;\t](?:[^"]|"")*"', line) for line in last):
        return re.sub(rb'(?m)^"(.*)"\r?$', rb"\1", data).replace(b'""', b'"')
    return data


def _by_csv(data: bytes, head: _Head, sheet: Sheet, advance: Advance) -> Sheet:
    skipped, width = head.skipped, len(head.header.titles)
    reader = _reader(data[_offset(data, skipped) :], head.separator, strict=True)
    rows: list[Sequence[str]] = []
    lines = []
    try:
        for row in reader:
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise (DataError if head.header.score else Unrecognised)(
                        f"{sheet.label}, line {skipped + reader.line_num}, has {len(row)} values "
                        f"but the header has {width}. Give every column a name, and put a value "
                        f"that holds {head.separator!r} in quotes."
                    )
                row = [*row, *[""] * width][:width]
            if "".join(row).strip():
                rows.append(row)
                lines.append(skipped + reader.line_num)
    except csv.Error as error:
        raise (DataError if head.header.score else Unrecognised)(
            f"{sheet.label}, line {skipped + reader.line_num}: {error}. Check its quotes."
        ) from None
    typed_rows.without_remarks(rows, lines, head.header.as_typed(head.rows), sheet)
    columns: list[Any] = list(zip(*rows, strict=True)) if rows else [()] * width
    advance(len(data))
    index = pd.Index(lines, name="line", dtype=int)
    return typed_rows.fill(sheet, head.header, columns, index, head.separator)


def _offset(data: bytes, lines: int) -> int:
    at = 0
    for _ in range(lines):
        at = data.find(b"\n", at) + 1 or len(data)
    return at


class _Stream:
    """Tells how far it has been read. Were it a `BytesIO`, pandas would decode and encode it."""

    def __init__(self, data: bytes, start: int, advance: Advance) -> None:
        self._bytes, self._advance = io.BytesIO(data), advance
        self._bytes.seek(start)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._bytes)

    def read(self, size: int = -1) -> bytes:
        chunk = self._bytes.read(size)
        self._advance(len(chunk))
        return chunk


def _plan(head: _Head, sheet: Sheet) -> tuple[list[int], list[int], str | None]:
    """From the first rows: the columns of plain numbers, those of words, and the decimal mark."""
    spellings = {
        at: Spelling(row[at] if at < len(row) else "" for row in head.body)
        for at, title in enumerate(head.header.titles)
        if not typed_rows.stays_text(title, sheet)
    }
    numeric = {
        at: spelling
        for at, spelling in spellings.items()
        if any(not isinstance(spelling.read(mark), int) for mark in ".,")
        and not re.search(r"(?m)^0\d", spelling.text)
    }
    proved = typed_rows.usual_mark(numeric.values(), sheet, None)
    if proved == head.separator:
        proved = None
    foreign = {".": ",", ",": ".", None: "," if head.separator == "," else ".,"}[proved]
    plain = [at for at, s in numeric.items() if not any(mark in s.text for mark in foreign)]
    wordy = [
        at
        for at in range(len(head.header.titles))
        if at not in spellings
        or (at not in numeric and re.search(r"[:/]|^[^\W\d]", spellings[at].text.lstrip()))
    ]
    return plain, wordy, proved


def _spelt_time(head: _Head, sheet: Sheet) -> dict[int, str]:
    """The column of time, if it is spelt as 41:50:07, and the bytes that will hold it."""
    titles = head.header.titles
    known = sheet.format if sheet.format.name else instruments.by_titles(titles)
    for group in matching(titles, known.role("time", ROLES["time"]))[:1]:
        at = titles.index(group[0])
        for row in head.body[:1]:
            if at < len(row) and datetimes.DURATION.fullmatch(row[at]):
                return {at: f"S{(len(row[at]) + 12) // 8 * 8}"}
    return {}


def _is_empty(column: pd.Series) -> pd.Series:
    return column.fillna("").str.strip() == "" if column.dtype.kind == "O" else column.isna()


def _by_pandas(data: bytes, head: _Head, sheet: Sheet, advance: Advance) -> Sheet | None:
    """None if the table is not regular."""
    skipped, named = head.skipped, len(head.header.titles)
    width = max(named, *map(len, head.rows[max(head.header.body - 1, 0) :]))
    plain, wordy, proved = _plan(head, sheet)
    plain += range(named, width)
    labels = [at for at in wordy if typed_rows.stays_text(head.header.titles[at], sheet)]

    start, gap = _offset(data, skipped), re.escape(head.separator.encode())
    # Numbers are read past spaces anyway, and skipping them slows pandas by a third.
    padded = head.separator == " " or re.search(gap + rb" +[^\s\d.+-]", data[start : start + 2**16])

    def read(advance: Advance, **options: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                _Stream(data, start, advance),
                sep=head.separator,
                header=None,
                names=range(width),
                index_col=False,
                skipinitialspace=bool(padded),
                skip_blank_lines=False,
                keep_default_na=False,
                **options,
            )

    spelt = _spelt_time(head, sheet)
    typed = [at for at in range(width) if at not in plain and (at not in wordy or at in labels)]
    try:
        frame = read(
            advance,
            decimal=proved or ".",
            na_values=dict.fromkeys(plain, _NO_VALUE),
            dtype=dict.fromkeys(typed, object) | spelt,
        )
        late = [at for at in plain if frame[at].dtype.kind not in "fi"]
        late += [at for at in wordy if at not in spelt and not is_string_dtype(frame[at])]
        for at, kind in spelt.items():
            given = np.asarray(frame[at].to_numpy(), kind)
            seconds = datetimes.durations(given)
            if (
                isinstance(seconds, int)
                or given.view(np.uint8)[given.itemsize - 1 :: given.itemsize].any()
            ):
                late.append(at)
            else:
                frame[at] = np.rint(1e6 * seconds).astype("timedelta64[us]")
        if late:
            frame[sorted(late)] = read(lambda size: None, usecols=late, dtype=object)
    except (ValueError, pd.errors.ParserWarning) as error:
        if "Calling read" in str(error):  # how pandas passes on a Ctrl-C
            raise KeyboardInterrupt from None
        return None
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame), name="line")
    first, *others = sorted(frame, key=lambda at: frame[at].dtype.kind == "O")
    blank = np.flatnonzero(_is_empty(frame[first]))
    for at in others:
        blank = blank[_is_empty(frame[at].iloc[blank]).to_numpy()] if len(blank) else blank
    if len(blank):
        frame = frame.drop(frame.index[blank])
    titles = head.header.as_typed(head.rows)
    if (
        frame.empty
        or frame.iloc[:, named:].notna().any(axis=None)
        or any((frame[at] == titles[at]).any() for at in late if at < len(titles))
        or (frame.iloc[-1].notna() & (frame.iloc[-1] != "")).sum() < 2
        or (b'"' in data and skipped + len(frame) + len(blank) < data.count(b"\n"))
    ):
        return None
    columns: list[Any] = []
    for at in range(named):
        column = frame[at].fillna("") if frame[at].dtype.kind == "O" else frame[at]
        columns.append(column if at in wordy or column.dtype.kind != "O" else column.tolist())
    return typed_rows.fill(sheet, head.header, columns, frame.index, head.separator, proved)


def _without_cut_line(data: bytes, head: _Head, sheet: Sheet) -> bytes:
    """An export that was copied while it was being written may stop within a line."""
    end = data.rfind(b"\n") + 1
    usual = min(map(len, head.body[:5]), default=0)
    if data[end:].strip() and data[end:].count(head.separator.encode()) + 1 < usual:
        sheet.notes.append("Set aside the last line, which is cut short.")
        return data[:end]
    return data


def _table(data: bytes, sheet: Sheet, advance: Advance, guess: str) -> Sheet:
    """`guess` is any note on the encoding."""
    data = _unquoted(data)
    head = _head(data, sheet)
    titles = head.header.titles
    sheet.settings = replace(sheet.settings, columns=head.header.columns)
    if guess:  # which is no cause to warn if it bears only on the lines above the table
        above = head.lines[head.header.at] - 1
        plain = data[_offset(data, above) :].isascii() if guess.startswith(WARNING) else False
        sheet.notes.append(guess.removeprefix(WARNING) if plain else guess)
    sheet.container = f"text separated by {SEPARATORS[head.separator]}"
    sheet.preamble = [" ".join(filter(None, row)) for row in head.rows[: head.header.at]]
    if sheet.format.name or instruments.by_titles(titles).name:
        data = _without_cut_line(data, head, sheet)
    record = "voltage" in head.header.columns or matching(titles, ROLES["voltage"])
    long = len(data) > (LONG_RECORD if record else LONG_TABLE)
    known = head.header.score or head.header.columns
    quick = _by_pandas(data, head, sheet, advance) if long and known else None
    return quick or _by_csv(data, head, sheet, advance)


def read_text(data: bytes, blank: Sheet, advance: Advance) -> list[Sheet]:
    """`blank` has the file's path and the settings."""
    data, guess = to_utf8(data, blank.label, blank.settings.encoding)
    known = instruments.by_opening(data) or instruments.PLAIN
    tables = known.tables(data) if known.tables else [data]
    sheets = []
    for number, table in enumerate(tables, 1):
        part = f"block {number}" if len(tables) > 1 else blank.part
        sheet = replace(blank, part=part, format=known, units={}, notes=[])
        sheets.append(_table(table, sheet, advance, guess))
    return sheets
