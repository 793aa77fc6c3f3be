"""The columns of a capacity table that tell when a cell rested."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.links import Array
from stanbat.io.columns import datetimes
from stanbat.io.columns.numbers import as_text, to_numbers
from stanbat.io.columns.recognition import Role
from stanbat.io.columns.roles import SECONDS

# A "start hour" or a "start day" is more often that of the day or the week.
_HOURS = {unit: seconds / 3600 for unit, seconds in SECONDS.items() if unit not in ("hour", "day")}
ELAPSED = ("elapsed", "elapsedtime", "testtime")
ROLES = {
    "rest": Role(("rest", "rested isrest afterrest restflag"), required=False),
    "start_time": Role(
        (
            "starttime",
            "start cyclestart startdate datetime timestamp",
            " ".join(ELAPSED),
            "date",
        ),
        _HOURS,
        required=False,
    ),
}
_YES, _NO = {"1", "1.0", "true", "yes", "y", "x"}, {"0", "0.0", "false", "no", "n", "", "-"}


def to_flags(column: pd.Series) -> Array:
    """An empty value is false."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    words = as_text(pd.Series(values)).str.strip().str.lower()
    if len(odd := words[~words.isin(_YES | _NO)]):
        raise DataError(
            f"Column {column.name!r} holds {odd.iloc[0]!r}. It must be true or 1 on the first "
            "cycle after a rest, and otherwise false, 0 or empty. To ignore it, use rests='time' "
            "or 'jumps'."
        )
    return np.asarray(words.isin(_YES).to_numpy()[codes])


def _seconds(column: pd.Series) -> Array:
    """Where day and month could swap, the reading in which time goes back less often."""
    if (durations := datetimes.to_durations(column)) is not None:
        return durations
    if readings := datetimes.steadiest(column):
        return next(iter(readings.values()))
    text = as_text(column).str.strip()
    typed = text[text != ""]
    odd = (value for value in typed[:5000] if not datetimes.dates_by_order(pd.Series([value])))
    raise DataError(
        f"Column {column.name!r}: {next(odd, typed.iloc[-1])!r} is not a time like the others. "
        "Write each as 2024-03-31 14:05."
    )


def to_hours(column: pd.Series, unit: str | None) -> tuple[Array, bool]:
    """From any origin, and whether they are known to be hours: bare numbers stay as they are."""
    if column.dtype.kind not in "Mm":
        with suppress(DataError):
            return to_numbers(column).to_numpy() * _HOURS.get(unit or "", 1.0), unit is not None
    seconds = _seconds(column)
    return (seconds - np.fmin.reduce(seconds)) / 3600, True
