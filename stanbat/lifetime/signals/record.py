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

KEY = ["cell", "cycle", "rate"]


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
