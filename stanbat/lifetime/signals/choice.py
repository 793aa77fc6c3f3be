"""Which signals a fit takes, from a table of capacities and any curves."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.io.columns.signal_titles import CURRENT, RESISTANCE, TEMPERATURE, signal_kind
from stanbat.io.cycler import voltage_curves
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.cycler.voltage_curves import CURVE_SIGNALS
from stanbat.io.files.source import Source
from stanbat.io.summaries.rates import discharge_rate
from stanbat.lifetime.signals.record import KEY, Signals, stacked
from stanbat.report.text import some

if TYPE_CHECKING:
    from stanbat.io.readers.signal_curves import CurveSignals

Choice: TypeAlias = str | Iterable[str] | None
AUTO = "auto"
_CONDITIONS = (TEMPERATURE, CURRENT)


def checked(signals: Choice) -> str | list[str] | None:
    """`AUTO`, the names, or None for no signals."""
    if signals is None or (isinstance(signals, str) and signals == AUTO):
        return signals
    several = isinstance(signals, Iterable) and not isinstance(signals, str)
    names: list[Any] = [*signals] if several else [signals]
    if not all(isinstance(name, str) for name in names):
        raise OptionError(
            f"signals must be 'auto', None or a list of columns, such as ['resistance']; got "
            f"{signals!r}."
        )
    if own := [name for name in names if name in ("cell", "cycle", "capacity")]:
        raise OptionError(f"{own[0]!r} cannot be a signal. Name what was measured beside it.")
    return list(dict.fromkeys(names)) or None


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.replace("", None), errors="coerce").astype(float)


def _measured(title: str, numbers: pd.Series) -> pd.Series:
    """Cyclers write a resistance of 0 where they took none."""
    return numbers.mask(numbers == 0) if signal_kind(title) == RESISTANCE else numbers


def _recognised(
    table: pd.DataFrame, known: Collection[str]
) -> tuple[dict[str, pd.Series], list[str]]:
    """With notes. One that is repeated down each cell's rows has no age: it is a setting, or was
    worked out afterwards. One that is given once was measured then, unless it is a test condition.
    """
    found, undated = {}, []
    for title in filter(signal_kind, map(str, table.columns)):
        if table[title].dtype.kind in "fiuO":
            numbers = _measured(title, _numbers(table[title]))
            by_cell = numbers.groupby(table["cell"].to_numpy())
            if title in known or (by_cell.max() > by_cell.min()).any():
                found[title] = numbers
            elif signal_kind(title) not in _CONDITIONS and numbers.max() > numbers.min():
                if by_cell.count().max() == 1:
                    found[title] = numbers
                else:
                    undated.append(title)
    note = (
        f"Not taken as a signal, being the same throughout each cell: {some(undated)}. If it was "
        "known from the start, name it in signals= (--signal)."
    )
    return found, [note] if undated else []


def _named(
    table: pd.DataFrame, names: Iterable[str], others: Sequence[str]
) -> dict[str, pd.Series]:
    titles, found = {str(title).strip().lower(): title for title in table.columns}, {}
    for name in names:
        title = name if name in table else titles.get(name.strip().lower())
        if title is None and name not in others:
            raise unknown("signal column", name, [*map(str, table.columns[3:]), *others])
        if title is not None:
            column = table[title]
            found[name] = _numbers(column)
            bad = (
                column.notna() & (column != "") & (found[name].isna() | (column.dtype.kind in "mM"))
            )
            if bad.any():
                raise DataError(
                    f"Signal {name!r} must be a number, and has {column[bad].iloc[0]!r}. Correct "
                    "it or, for a category, give it as a covariate."
                )
    return {name: _measured(name, numbers) for name, numbers in found.items()}


def given_curves(curves: Source | CurveSignals | None, table: pd.DataFrame) -> CurveSignals | None:
    """Most forecasts have none, and are the quicker for not importing their reader."""
    if curves is None:
        return None
    from stanbat.io.readers.signal_curves import read_signal_curves

    return read_signal_curves(curves, table)


def last_ages(table: pd.DataFrame) -> dict[str, float]:
    return {str(name): age for name, age in table.groupby("cell")["cycle"].max().items()}


def _gathered(
    table: pd.DataFrame,
    found: dict[str, pd.Series],
    given: CurveSignals | None,
    ages: Mapping[str, float],
) -> Signals | None:
    """Curves that are given take the place of any that a record gave."""
    kept = voltage_curves.attached(table) if found.keys() & set(CURVE_SIGNALS) else {}
    values, parts = pd.DataFrame(found, table.index), []
    if given is not None:
        curves = {name: c.only(c.age <= ages[name]) for name, c in given.curves.items()}
        kept |= {name: c.thinned() for name, c in curves.items() if len(c)}
        parts = [Signals(given.series[KEY], given.series.drop(columns=KEY)).until(ages)]
        twice = table["cell"].isin(given.series["cell"]).to_numpy()
        values.loc[twice, [name for name in parts[0].names if name in found]] = np.nan
    if found:
        keys, sound = table[["cell", "cycle"]].assign(rate=discharge_rate(table)), ~flagged(table)
        parts.insert(0, Signals(keys[sound], values[sound]))
    return stacked(parts, kept) if parts else None


def read_signals(
    table: pd.DataFrame, signals: Choice = AUTO, curves: Source | CurveSignals | None = None
) -> tuple[Signals | None, list[str]]:
    """The signals of a table from `read_capacity`, if there are any; and notes.

    Curves that are given are always used.
    """
    chosen, given = checked(signals), given_curves(curves, table)
    others = list(given.series.columns.drop(KEY)) if given else []
    if chosen == AUTO:
        found, notes = _recognised(table, ())
    else:
        found, notes = _named(table, chosen or (), others), []
    whole = _gathered(table, found, given, last_ages(table) if given else {})
    return whole, notes + (given.notes if given else [])


def later_signals(
    earlier: Signals | None,
    table: pd.DataFrame,
    signals: Choice,
    given: CurveSignals | None,
    ages: Mapping[str, float],
) -> Signals | None:
    """With those of further rows, which may lack some. `ages` are each cell's, with these rows."""
    chosen, known = checked(signals), earlier.names if earlier else []
    found = _recognised(table, known)[0] if chosen == AUTO else _named(table, chosen or (), known)
    later = _gathered(table, found, given, ages)
    return earlier.with_later(later) if earlier and later else earlier or later
