"""Each cell's signals as series in age: chosen from a table and curves, cut, joined and saved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.errors import DataError, OptionError, unknown
from stanbat.core.links import Array
from stanbat.io.columns.signal_titles import signal_kind
from stanbat.io.cycler import voltage_curves
from stanbat.io.cycler.partial_cycles import flagged
from stanbat.io.cycler.voltage_curves import CURVE_SIGNALS, Curves, kinds_of_current
from stanbat.io.files.source import Source
from stanbat.io.summaries.rates import discharge_rate

Choice: TypeAlias = str | Iterable[str] | None
AUTO = "auto"
_KEY = ["cell", "cycle", "rate"]


@dataclass(frozen=True)
class Series:
    """One cell's readings of one signal, in order of age."""

    age: Array
    value: Array
    kind: Array  # of current

    def until(self, age: float) -> tuple[Array, Array]:
        """The ages and values by then, at the current at which most of them were taken."""
        count = int(np.searchsorted(self.age, age + 1e-9 * abs(age), "right"))
        kind = self.kind[:count]
        if not kind.any():
            return self.age[:count], self.value[:count]
        like = kind == np.bincount(kind).argmax()
        return self.age[:count][like], self.value[:count][like]


@dataclass(frozen=True)
class Signals:
    """A row is some of one cell's signals at one age. `curves` are a few of each cell's."""

    keys: pd.DataFrame  # `cell`, `cycle`, and the discharge's `rate` or NaN
    values: pd.DataFrame  # a column for each signal
    curves: Mapping[str, Curves] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.values.columns)

    @cached_property
    def by_cell(self) -> dict[str, dict[str, Series]]:
        age, rate = (self.keys[name].to_numpy(float) for name in ("cycle", "rate"))
        values, found = self.values.to_numpy(float).T, {}
        for cell, rows in self.keys.groupby("cell", sort=False).indices.items():
            rows = rows[age[rows].argsort(kind="stable")]
            kind = kinds_of_current(rate[rows])
            found[str(cell)] = {
                name: Series(age[rows][known], own[known], kind[known] - kind[known].min())
                for name, own in zip(self.names, values[:, rows], strict=True)
                if (known := np.isfinite(own)).any()
            }
        return found

    def until(self, ages: Mapping[str, float]) -> Signals:
        """Of these cells, what was known by each one's age."""
        kept = (self.keys["cycle"] <= self.keys["cell"].map(ages).astype(float) + 1e-9).to_numpy()
        curves = {n: c.only(c.age <= ages[n] + 1e-9) for n, c in self.curves.items() if n in ages}
        return Signals(
            self.keys[kept], self.values[kept], {n: c for n, c in curves.items() if len(c)}
        )

    def with_later(self, later: Signals) -> Signals:
        """Later curves are set against the early ones, which they may have come without."""
        from stanbat.io.readers.signal_curves import as_series

        curves, going_on = {**self.curves, **later.curves}, {}
        for name in later.curves.keys() & self.curves.keys():
            curves[name] = voltage_curves.joined(self.curves[name], later.curves[name])
            if curves[name].age[0] < later.curves[name].age[0]:
                going_on[name] = curves[name]
        parts = [self, later]
        if going_on and (own := [name for name in CURVE_SIGNALS if name in later.names]):
            values, series = later.values.copy(), as_series(dict(sorted(going_on.items())))
            values.loc[later.keys["cell"].isin(going_on).to_numpy(), own] = np.nan
            begins = series["cell"].map({name: later.curves[name].age[0] for name in going_on})
            series = series[series["cycle"] >= begins]
            parts = [self, Signals(later.keys, values), Signals(series[_KEY], series[own])]
        return _stacked(parts, curves)

    def to_group(self) -> xr.Dataset:
        codes, cells = pd.factorize(self.keys["cell"])
        group = {
            "cell": ("row", codes),
            "cycle": ("row", self.keys["cycle"].to_numpy(float)),
            "rate": ("row", self.keys["rate"].to_numpy(float)),
            "value": (("row", "signal"), self.values.to_numpy(float)),
        }
        arrays = voltage_curves.to_arrays(self.curves) if self.curves else {}
        for name, values in arrays.items():
            values = values.astype(object) if name == "cell" else values
            group[f"curve_{name}"] = (("curve", "voltage_step")[: values.ndim], values)
        names = {"signal": self.names, "cell_name": cells}
        return xr.Dataset(group, {name: np.asarray(v, dtype=object) for name, v in names.items()})

    @classmethod
    def of_group(cls, group: xr.Dataset) -> Signals:
        keys = pd.DataFrame({name: group[name].values for name in _KEY})
        keys["cell"] = group["cell_name"].values.astype(object)[group["cell"].values]
        values = pd.DataFrame(group["value"].values, columns=list(map(str, group["signal"].values)))
        arrays = {
            str(n).removeprefix("curve_"): v.values for n, v in group.items() if "curve" in v.dims
        }
        return cls(keys, values, voltage_curves.from_arrays(arrays) if arrays else {})


def _stacked(parts: Sequence[Signals], curves: Mapping[str, Curves]) -> Signals:
    """Where two have a signal at one age, the last one's."""
    keys = pd.concat([part.keys for part in parts], ignore_index=True)
    values = pd.concat([part.values for part in parts], ignore_index=True)
    if len(parts) > 1:
        merged = values.groupby([keys[name] for name in _KEY], sort=False, dropna=False).last()
        keys, values = merged.index.to_frame(index=False), merged.reset_index(drop=True)
    kept = (values.notna().any(axis=1) & keys["cycle"].notna()).to_numpy()
    return Signals(keys[kept].reset_index(drop=True), values[kept].reset_index(drop=True), curves)


def checked(signals: Choice) -> str | tuple[str, ...] | None:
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
    return tuple(dict.fromkeys(names)) or None


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column.replace("", None), errors="coerce").astype(float)


def _recognised(table: pd.DataFrame) -> dict[str, pd.Series]:
    """One that is the same throughout each cell is a setting, or was worked out afterwards."""
    found = {}
    for title in filter(signal_kind, map(str, table.columns)):
        if table[title].dtype.kind in "fiuO":
            by_cell = (numbers := _numbers(table[title])).groupby(table["cell"].to_numpy())
            if (by_cell.max() > by_cell.min()).any():
                found[title] = numbers
    return found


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
    return found


def read_signals(
    table: pd.DataFrame, signals: Choice = AUTO, curves: Source | None = None
) -> tuple[Signals | None, list[str]]:
    """The signals of a table from `read_capacity`, if there are any; and notes.

    Curves that are given are always used, and take the place of any that a record gave.
    """
    chosen, parts, notes = checked(signals), [], []
    ages = {str(name): age for name, age in table.groupby("cell")["cycle"].max().items()}
    kept = voltage_curves.attached(table) if chosen else {}
    if curves is not None:
        from stanbat.io.readers.signal_curves import read_signal_curves

        given = read_signal_curves(curves, table)
        kept |= {name: c.only(c.age <= ages[name]).thinned() for name, c in given.curves.items()}
        parts, notes = [Signals(given.series[_KEY], given.series.drop(columns=_KEY))], given.notes
    if chosen:
        others = parts[0].names if parts else []
        found = _recognised(table) if chosen == AUTO else _named(table, chosen, others)
        values, sound = pd.DataFrame(found, table.index), ~flagged(table)
        if parts:
            twice = table["cell"].isin(parts[0].keys["cell"]).to_numpy()
            values.loc[twice, [name for name in others if name in found]] = np.nan
        if found:
            keys = table[["cell", "cycle"]].assign(rate=discharge_rate(table))
            parts.insert(0, Signals(keys[sound], values[sound]))
    if not parts:
        return None, notes
    whole = _stacked(parts, kept if any(set(CURVE_SIGNALS) & set(p.names) for p in parts) else {})
    whole.keys.attrs = whole.values.attrs = {}
    return whole.until(ages), notes
