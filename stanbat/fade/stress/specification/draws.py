"""Draws of the law and the sds, and the posterior as a user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from stanbat.core.links import Array
from stanbat.fade.stress.specification.law import Law
from stanbat.fade.stress.specification.scatter import Scatter


@dataclass(frozen=True)
class Draws:
    law: Law
    coefficients: Array  # [draw, coefficient]
    sds: dict[str, Array]  # the spreads and scatters, by name

    def __len__(self) -> int:
        return len(self.coefficients)

    def only(self, rows: Array) -> Draws:
        sds = {name: values[rows] for name, values in self.sds.items()}
        return Draws(self.law, self.coefficients[rows], sds)

    @cached_property
    def table(self) -> Array:
        return self.law.table(self.coefficients)

    @property
    def scatter(self) -> Scatter:
        """For arrays `[..., draw, cell]`."""
        sds = {name: self.sds[name][:, None] for name in self.law.scatters}
        return Scatter(**sds)

    @property
    def departure_sds(self) -> Array:
        """`[draw, way]`"""
        return np.column_stack([self.sds[name] for name in self.law.departures.values()])

    def to_dataset(self, chains: int) -> xr.Dataset:
        """What is fixed is left out."""
        law, shape = self.law, (chains, len(self) // chains)
        dims, pooled = ("chain", "draw"), [i for i, c in enumerate(law.coefficients) if c.group]
        scalars = {
            c.name: c.link.from_line(self.coefficients[:, i] / c.per)
            for i, c in enumerate(law.coefficients)
            if c.sd and not c.group
        }
        scalars |= {n: self.sds[n] for n, s in (law.spreads | law.scatters).items() if not s.fixed}
        return xr.Dataset(
            {name: (dims, values.reshape(shape)) for name, values in scalars.items()}
            | {
                "effect": ((*dims, "term"), self.coefficients[:, pooled].reshape(*shape, -1)),
            },
            {
                "chain": np.arange(shape[0]),
                "draw": np.arange(shape[1]),
                "term": np.array([law.coefficients[i].name for i in pooled], object),
            },
        )

    @classmethod
    def from_dataset(cls, law: Law, posterior: xr.Dataset) -> Draws:
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        flat = {str(n): v.values.reshape(count, *v.shape[2:]) for n, v in posterior.items()}
        coefficients = np.tile([c.mean for c in law.coefficients], (count, 1))
        coefficients[:, [bool(c.group) for c in law.coefficients]] = flat["effect"]
        for i, c in enumerate(law.coefficients):
            if c.name in flat:
                coefficients[:, i] = c.link.to_line(flat[c.name]) * c.per
        sds = {
            name: scalar.quantile(np.zeros(count)) if scalar.fixed else flat[name]
            for name, scalar in (law.spreads | law.scatters).items()
        }
        return cls(law, coefficients, sds)
