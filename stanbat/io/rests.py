"""The columns of a capacity table that tell when a cell rested."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import Role
from stanbat.io.table import to_numbers

_HOURS = {"s": 1 / 3600, "sec": 1 / 3600, "seconds": 1 / 3600, "min": 1 / 60, "minutes": 1 / 60}
_HOURS |= {"h": 1.0, "hr": 1.0, "hours": 1.0, "d": 24.0, "days": 24.0}
ROLES = {
    "rest": Role(("rest", "rested isrest afterrest restflag"), required=False),
    "start_time": Role(
        (
            "starttime",
            "start cyclestart startdate datetime timestamp",
            "elapsed elapsedtime testtime",
            "date",
        ),
        _HOURS,
        required=False,
    ),
}
_YES, _NO = {"1", "1.0", "true", "yes", "y", "x"}, {"0", "0.0", "false", "no", "n", "", "-"}


def _text(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def to_flags(column: pd.Series) -> Array:
    """An empty value is false."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    words = _text(pd.Series(values)).str.lower()
    if len(odd := words[~words.isin(_YES | _NO)]):
        raise DataError(
            f"Column {column.name!r} holds {odd.iloc[0]!r}. It must be true or 1 on the first "
            "cycle after a rest, and otherwise false, 0 or empty. To ignore it, use rests='time' "
            "or 'jumps'."
        )
    return np.asarray(words.isin(_YES).to_numpy()[codes])


def _dates(column: pd.Series) -> pd.Series:
    """Where day and month could swap, the reading in which time goes back less often."""
    text = _text(column)
    given, readings = (text != "").sum(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for how in (
            {"format": "ISO8601"},
            {"format": "mixed"},
            {"format": "mixed", "dayfirst": True},
        ):
            dates = pd.to_datetime(text, errors="coerce", utc=True, **how)
            if dates.notna().sum() == given:
                readings.append(dates)
                if how["format"] == "ISO8601":
                    break
    if not readings:
        odd = text[dates.isna() & (text != "")].iloc[0]
        raise DataError(
            f"Column {column.name!r}: {odd!r} is not a time. Write it as 2024-03-31 14:05."
        )
    return min(readings, key=lambda d: ((d.diff() < pd.Timedelta(0)).sum(), d.max() - d.min()))


def to_hours(column: pd.Series, unit: str | None) -> tuple[Array, bool]:
    """From any origin, and whether they are known to be hours: bare numbers stay as they are."""
    if column.dtype.kind not in "Mm":
        try:
            return to_numbers(column).to_numpy() * _HOURS.get(unit or "", 1.0), unit is not None
        except DataError:
            column = _dates(column)
    return (column - column.min()).dt.total_seconds().to_numpy() / 3600, True
