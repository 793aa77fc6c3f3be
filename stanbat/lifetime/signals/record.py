"""Each cell's signals as series in age, which can be cut, joined and saved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core.links import Array
from stanbat.io.cycler import voltage_curves
from stanbat.io.cycler.voltage_curves import CURVE_SIGNALS, Curves, kinds_of_current
from stanbat.lifetime.signals.series import Series

KEY = ["cell", "cycle", "rate"]
CHANGES = ["dq_sd", "dq_mean", "dq_min", "dq_skew"]
SIZE, SHAPE = "size of the change in Q(V)", "shape of the change in Q(V)"


def _size_and_shape(age: Array, changes: Array) -> Array:
    """The log size of the change in Q(V) for a unit of age, three ways; and its shape, three ways.

    Logarithms and ratios outlast an odd cell and a new batch, as the change itself does not.
    """
    sd, mean, least, skew = changes.T
    with np.errstate(all="ignore"):
        sizes = np.log([sd, np.hypot(sd, mean), np.hypot(least, sd / 10)] / age)
        return np.column_stack([*sizes, skew, mean / sd, least / sd])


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
    def _cells(self) -> pd.Index:
        return pd.Index(self.keys["cell"].unique())

    def codes(self, cells: Sequence[str] | pd.Series) -> Array:
        """The cells' numbers in a `Series`; -1 for one that has no signals."""
        return np.asarray(self._cells.get_indexer(pd.Index(cells)))

    @cached_property
    def _order(self) -> tuple[Array, Array, int]:
        """The rows as a `Series` has them, and its `key` and `kinds`."""
        age, rate = (self.keys[name].to_numpy(float) for name in ("cycle", "rate"))
        cell, kind = self.codes(self.keys["cell"]), np.zeros(len(age), dtype=int)
        if (rate > 0).any():
            order = np.lexsort((age, cell))
            for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
                kind[rows] = kinds_of_current(rate[rows])
        kinds = int(kind.max(initial=0)) + 1
        key = cell * kinds + kind + 1j * age
        order = key.argsort(kind="stable")
        return order, key[order], kinds

    def series_of(self, values: Array) -> Series:
        """Of `values[row, number]`, without the rows that lack any."""
        order, key, kinds = self._order
        known = np.isfinite(values[order]).all(axis=1)
        return Series(key[known], values[order[known]], kinds)

    @cached_property
    def series(self) -> dict[tuple[str, ...], Series]:
        """By their names: signals that have the same readings go together, as do the `CHANGES`."""
        found: dict[tuple[str, ...], Series] = {}
        names, values = np.array(self.names, dtype=object), self.values.to_numpy(float)
        if curves := set(CHANGES) <= set(names):
            changes = values[:, [self.names.index(name) for name in CHANGES]]
            age = self.keys["cycle"].to_numpy(float)
            found[SIZE, SHAPE] = self.series_of(_size_and_shape(age, changes))
        alike: dict[bytes, list[int]] = {}
        for k, name in enumerate(names):
            if not (curves and name in CHANGES):
                alike.setdefault(np.isfinite(values[:, k]).tobytes(), []).append(k)
        return found | {tuple(names[at]): self.series_of(values[:, at]) for at in alike.values()}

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
            parts = [self, Signals(later.keys, values), Signals(series[KEY], series[own])]
        return stacked(parts, curves)

    def same_as(self, other: Signals | None) -> bool:
        return (
            other is not None and self.keys.equals(other.keys) and self.values.equals(other.values)
        )

    def beside(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with a column for each signal that it lacks, at the ages that both have."""
        key, names = KEY[:2], [name for name in self.names if name not in table]
        rows = self.values[names].groupby([self.keys[name] for name in key]).last()
        return table.join(rows, on=key)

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
        keys = pd.DataFrame({name: group[name].values for name in KEY})
        names = group["cell_name"].values.astype(object)
        keys["cell"] = pd.Series(names[group["cell"].values], dtype=object)
        values = pd.DataFrame(group["value"].values, columns=list(map(str, group["signal"].values)))
        arrays = {
            str(n).removeprefix("curve_"): v.values for n, v in group.items() if "curve" in v.dims
        }
        return cls(keys, values, voltage_curves.from_arrays(arrays) if arrays else {})


def stacked(parts: Sequence[Signals], curves: Mapping[str, Curves]) -> Signals:
    """Where two have a signal at one age, the last one's."""
    keys = pd.concat([part.keys for part in parts], ignore_index=True)
    keys = keys.astype({"cell": object, "cycle": float, "rate": float})
    values = pd.concat([part.values for part in parts], ignore_index=True)
    if len(parts) > 1:
        merged = values.groupby([keys[name] for name in KEY], sort=False, dropna=False).last()
        keys = merged.index.to_frame(index=False).astype({"cell": object})
        values = merged.reset_index(drop=True)
    kept = (values.notna().any(axis=1) & keys["cycle"].notna()).to_numpy()
    keys.attrs = values.attrs = {}
    return Signals(keys[kept].reset_index(drop=True), values[kept].reset_index(drop=True), curves)
