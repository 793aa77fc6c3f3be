"""Dates and durations, as people and instruments spell them."""

from __future__ import annotations

import io
import re
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns.numbers import EMPTY, NUMBER, as_text, lines, place, to_numbers

DURATION = re.compile(r"(?:(\d+) ?(?:d|days?|[.:-]),? ?)?(\d+):(\d\d?):(\d\d?(?:[.,]\d*)?)")
_DAY_AND_MONTH = re.compile(r"\d\d?([/.-])\d\d?\1(?:\d{4}|\d\d)(?!\d)")
_DATE = re.compile(r"(?i)\d{4}[-/.年]\d|^\d{8}T|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_SERIAL_OF_1970 = 25569  # as a spreadsheet counts days
_SECOND = np.timedelta64(1, "s")
_BLOCK = 2**13
DAYFIRST = "dayfirst=True or False (--day-first or --month-first)"

# Seconds since 1970, under each value of `dayfirst` that fits; under None if it does not matter.
DatesByOrder = dict[bool | None, Array]


def _first(column: pd.Series) -> str:
    head = column.iloc[:100].dropna()
    typed = (str(value).strip() for value in (head if len(head) else column.dropna().iloc[:100]))
    return next((v for v in typed if v and v.lower() not in EMPTY), "")


def looks_like_date(value: str) -> bool:
    return bool(_DAY_AND_MONTH.match(value) or (_DATE.search(value) and re.search(r"\d", value)))


def _fields(text: str, rows: int, width: int) -> Array | None:
    """Lines of numbers between colons, with NaN where a line has fewer."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            fields = pd.read_csv(
                io.BytesIO(f"{'0:' * (width - 1)}0\n{text}\n".encode()),
                sep=":",
                header=None,
                dtype=float,
                skip_blank_lines=False,
            ).to_numpy()[1:]
        except (ValueError, Warning):
            return None
    return np.asarray(fields) if len(fields) == rows and not np.isinf(fields).any() else None


@lru_cache(maxsize=256)
def _worth(shape: str) -> Array | None:
    """The seconds for which each character of a duration stands."""
    if not (match := DURATION.fullmatch(shape.strip())):
        return None
    worth, lead = np.zeros(len(shape)), len(shape) - len(shape.lstrip())
    for group, unit in enumerate((86400, 3600, 60, 1), 1):
        text = match[group] or ""
        digits = [lead + match.start(group) + i for i, mark in enumerate(text) if mark == "0"]
        whole = len(re.split("[.,]", text)[0])
        worth[digits] = unit * 10.0 ** (whole - 1 - np.arange(len(digits)))
    return worth


def durations(spelt: Array) -> Array | int:
    """Seconds from an array of bytes, or else the position of a value that is not a duration.

    Values with their digits in the same places are summed together, a block of rows at a time.
    """
    width = -(-spelt.itemsize // 8) * 8
    marks = np.ascontiguousarray(spelt, f"S{width}").view(np.uint8).reshape(-1, width)
    seconds = np.full(len(marks), np.nan)
    for start in range(0, len(marks), _BLOCK):
        block = marks[start : start + _BLOCK]
        digits = block - np.uint8(ord("0"))
        digits *= digits < 10
        shapes, left = (block - digits).view(np.uint64), np.ones(len(block), dtype=bool)
        while left.any():
            at = int(left.argmax())
            alike = np.logical_and.reduce([word == word[at] for word in shapes.T])
            shape = shapes[at].tobytes().rstrip(b"\0").decode("ascii", "replace")
            if (worth := _worth(shape)) is not None:
                own = digits if alike.all() else digits[alike]
                used = np.flatnonzero(worth)
                seconds[start : start + _BLOCK][alike] = np.einsum(
                    "ij,j", own[:, used], worth[used]
                )
            elif shape.strip().lower() not in ("", "nat", *EMPTY):
                return start + at
            left &= ~alike
    return seconds


def to_durations(column: pd.Series) -> Array | None:
    """Seconds, from spellings such as 41:50:07.5 and 1d 17:50:07.5. None if it has another."""
    if column.dtype.kind == "m":
        return np.asarray(column.to_numpy() / _SECOND)
    if column.dtype.kind in "fiubM" or not DURATION.fullmatch(_first(column)):
        return None
    text = lines(as_text(column).tolist()).encode("ascii", "replace")
    found = durations(np.array([value[:64] for value in text.split(b"\n")]))
    if isinstance(found, int):
        raise DataError(
            f"Column {column.name!r}, {place(column, found)}: {str(column.iloc[found])[:60]!r} is "
            "not a duration like the others. Write it as 41:50:07."
        )
    return found


def _seconds(dates: pd.Series) -> Array:
    if dates.dt.tz is not None:
        dates = dates.dt.tz_convert(None)
    return np.asarray((dates.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / _SECOND)


def to_dates(seconds: Array) -> Array:
    return np.asarray(np.round(seconds * 1e3).astype("datetime64[ms]").astype("datetime64[us]"))


def _by_day_and_month(text: pd.Series, mark: str) -> DatesByOrder:
    joined, hours = lines(text.tolist()).upper(), None
    if "M" in joined:
        hours = np.array([{"AM": 0, "PM": 12}.get(v[-2:], -1) for v in joined.split("\n")])
        joined = re.sub(" ?[AP]M", "", joined)
    if mark == ".":
        joined = re.sub(r"(?m)^(\d+)\.(\d+)\.", r"\1:\2:", joined)
    for gap in (", ", "  ", " ", "T", "/", "-"):
        joined = joined.replace(gap, ":")
    fields = _fields(joined.replace(",", "."), len(text), 6)
    if fields is None:
        return {}
    first, second, year = fields[:, :3].T
    hour, minute, rest = np.nan_to_num(fields[:, 3:]).T
    if hours is not None:
        hour = np.where(hours < 0, hour, hour % 12 + hours)
    year = np.where(year < 100, 1970 + (year - 70) % 100, year)
    readings: DatesByOrder = {}
    for dayfirst in (mark == ".", mark != "."):
        day, month = (first, second) if dayfirst else (second, first)
        codes, days = pd.factorize(year * 1e4 + month * 100 + day, use_na_sentinel=False)
        spelt = pd.Series([f"{number:08.0f}" for number in days])
        midnight = _seconds(pd.to_datetime(spelt, format="%Y%m%d", errors="coerce"))[codes]
        if (np.isnan(midnight) == np.isnan(first)).all() and (hour <= 24).all():
            readings[dayfirst] = midnight + hour * 3600 + minute * 60 + rest
    return readings


def _by_one_format(text: pd.Series) -> DatesByOrder:
    """For a rarer spelling, such as one with a time zone."""
    readings: DatesByOrder = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for dayfirst in (False, True):
            form = guess_datetime_format(_first(text), dayfirst=dayfirst) or ""
            if form.startswith("%d" if dayfirst else "%m"):
                dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
                if (dates.notna() == (text != "")).all():
                    readings[dayfirst] = _seconds(dates)
    return readings


def _from_numbers(numbers: Array) -> DatesByOrder:
    known = numbers[~np.isnan(numbers)]
    if len(known) and known.min() > 32874 and known.max() < 60000:  # 1990 to 2064
        return {None: np.round((numbers - _SERIAL_OF_1970) * 86400, 3)}
    for scale in (1, 1e3):
        if len(known) and known.min() > 6e8 * scale and known.max() < 3e9 * scale:
            return {None: numbers / scale}
    return {}


def dates_by_order(column: pd.Series, dayfirst: bool | None = None) -> DatesByOrder:
    """The usual order for the spelling comes first. Empty if the column does not hold dates."""
    if column.dtype.kind == "M":
        return {None: _seconds(column)}
    if column.dtype.kind in "fiu":
        return _from_numbers(column.to_numpy(float, na_value=np.nan))
    first = _first(column)
    if not looks_like_date(first):
        try:
            return _from_numbers(to_numbers(column).to_numpy()) if NUMBER.fullmatch(first) else {}
        except DataError:
            return {}
    text = as_text(column).str.strip()
    text = text.where(~text.isin([*EMPTY, *map(str.upper, EMPTY), "NaN", "NaT"]), "")
    if match := _DAY_AND_MONTH.match(first):
        readings = _by_day_and_month(text, match[1]) or _by_one_format(text)
        if dayfirst is not None and readings and dayfirst not in readings:
            raise DataError(
                f"The dates in column {column.name!r} cannot have the "
                f"{'day' if dayfirst else 'month'} first. Leave out dayfirst, or reverse it."
            )
        return {order: r for order, r in readings.items() if dayfirst in (None, order)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for how in ("ISO8601", "mixed"):
            dates = pd.to_datetime(text, format=how, errors="coerce", utc=True)
            if (dates.notna() == (text != "")).all():
                return {None: _seconds(dates)}
            if any(_DAY_AND_MONTH.match(value) for value in text):  # each would be guessed alone
                break
    return {}


def steadiest(column: pd.Series, dayfirst: bool | None = None) -> DatesByOrder:
    """The orders in which time goes back least often, the shortest in span first."""
    readings = dates_by_order(column, dayfirst)
    back = {order: int((np.diff(r[~np.isnan(r)]) < 0).sum()) for order, r in readings.items()}
    kept = [order for order in readings if back[order] == min(back.values())]
    kept.sort(key=lambda order: np.nanmax(readings[order]) - np.nanmin(readings[order]))
    return {order: readings[order] for order in kept}


def doubt_note(title: str, readings: DatesByOrder) -> list[str]:
    """Says which order was taken, if another would give other dates."""
    if len(readings) < 2 or np.array_equal(readings[True], readings[False], equal_nan=True):
        return []
    taken = "day" if next(iter(readings)) else "month"
    return [
        f"The dates in {title} could have the day or the month first, and the {taken} was "
        f"taken. {DAYFIRST} settles it."
    ]
