"""The discharge model with every prior resolved, and its draws under the names that users see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from stanbat.core.covariance import correlation_root_of, correlations, pair_names
from stanbat.core.errors import OptionError
from stanbat.core.links import POSITIVE, REAL, SHARE, Array
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Beta, Normal, Prior, Scalar, around
from stanbat.core.thinning import evenly
from stanbat.discharge.specification.spline import LINEAR, NAMES

NOISE_FLOOR = 1e-5  # as a share of the voltage, so that exact data have a posterior


@dataclass(frozen=True)
class Scales:
    """The size of a data set, which default priors follow. The defaults stand in without data."""

    first_cycle: float = 1.0
    last_cycle: float = 100.0
    voltage: float = 4.0  # as the load comes on
    end_voltage: float = 2.7  # the cut-off, which `duration` refers to
    duration: float = 3600.0
    noise: float = 0.005

    @property
    def span(self) -> float:
        return self.voltage - self.end_voltage


@dataclass(frozen=True)
class Unknowns:
    """Each array has the draws on its first axis. `trend` and `theta` are on the links."""

    trend: Array  # [term, parameter]
    sds: Array
    root: Array  # the Cholesky factor of the correlations
    noise_sd: Array
    theta: Array  # [curve, parameter]

    def thinned(self, count: int) -> Unknowns:
        rows = evenly(len(self.theta), count)
        return Unknowns(**{name: array[rows] for name, array in vars(self).items()})


def label_of(name: str) -> str:
    """A scalar's name among the draws, where a parameter's own stands for each curve's value."""
    return f"{name}_typical" if name in NAMES else name


class Specification:
    """`trend` lists the priors of each Legendre term's six coefficients, term by term."""

    def __init__(
        self, scales: Scales, degree: int, full: bool, chosen: Mapping[str, Prior]
    ) -> None:
        self.scales, self.degree, self.floor = scales, degree, NOISE_FLOOR * abs(scales.voltage)
        book, span = PriorBook(chosen, NAMES), scales.span
        self.priors, self.meanings = book.priors, book.meanings
        # For each parameter: its meaning, its typical value, and how large a change in it is.
        table = {
            "start": ("voltage as the load comes on", scales.voltage, span / 2),
            "slope": ("change in voltage, but for the last plunge", -0.5 * span, span),
            "bend": ("quadratic term", 0.25 * span, 2 * span),
            "twist": ("cubic term", -0.5 * span, 5 * span),
        }
        self.trend = [book.scalar(n, text, Normal(*prior)) for n, (text, *prior) in table.items()]
        to_end = f"seconds to {scales.end_voltage:g} V"
        self.nonlinear = [
            book.scalar("duration", to_end, around(scales.duration, 0.5), POSITIVE),
            book.scalar("knot_share", "the knot, as a share of the duration", Beta(8, 2), SHARE),
        ]
        self.trend += self.nonlinear
        self.links = [scalar.link for scalar in self.nonlinear]

        sizes = {name: size for name, (_, _, size) in table.items()}
        sizes |= {"duration": 1, "knot_share": 3}
        self.linked = linked = {name: name for name in NAMES}
        linked |= {scalar.name: f"{scalar.link.kind} {scalar.name}" for scalar in self.nonlinear}
        for order in range(1, degree + 1):
            suffix = order if order > 1 else ""
            term = f"Legendre term {order} of" if order > 1 else "half the change in"
            for name in NAMES:
                mean = -0.1 if (name, order) == ("duration", 1) else 0
                default = Normal(mean, sizes[name] / (2 * order))
                meaning = f"{term} {linked[name]} over the cycles"
                self.trend.append(book.scalar(f"{name}_trend{suffix}", meaning, default))
        for scalar in self.trend:
            if scalar not in self.nonlinear and scalar.link != REAL:
                raise OptionError(
                    f"{scalar.name!r} takes a prior on all the reals, not {scalar.prior!r}. "
                    "Use Normal, StudentT or Fixed."
                )
        spreads = {}
        for name, size in sizes.items():
            meaning = f"sd of {linked[name]} about its trend"
            spreads[name] = book.scalar(f"{name}_sd", meaning, around(size / 100, 1.5), POSITIVE)
        self.covariance = book.covariance(spreads, full)
        noise = around(scales.noise, 1.0)
        self.noise = book.scalar("noise_sd", "of one sample about its curve, in V", noise, POSITIVE)
        book.close()

    @property
    def scalars(self) -> list[Scalar]:
        return [*self.trend, *self.covariance.spreads, self.noise]

    def design(self, cycles: Array) -> Array:
        """`[cycle, term]`: Legendre polynomials over the cycles that were fitted."""
        first, last = self.scales.first_cycle, self.scales.last_cycle
        return legendre.legvander(2 * (cycles - first) / (last - first) - 1, self.degree)

    def values(self, theta: Array) -> Array:
        """As `spline` takes them."""
        values = np.insert(theta, len(NAMES), self.scales.end_voltage, axis=-1)
        for k, link in enumerate(self.links, LINEAR):
            values[..., k] = link.from_line(theta[..., k].clip(-30, 30))
        return values

    def to_dataset(self, unknowns: Unknowns, cycles: Array, chains: int) -> xr.Dataset:
        """In ArviZ's layout, leaving out what is Fixed."""
        lines = unknowns.trend.reshape(len(unknowns.trend), -1).T
        trend = [s.link.from_line(line) for s, line in zip(self.trend, lines, strict=True)]
        columns = zip(self.scalars, [*trend, *unknowns.sds.T, unknowns.noise_sd], strict=True)
        dims = ("chain", "draw")
        variables: dict[str, Any] = {
            label_of(s.name): (dims, v.reshape(chains, -1)) for s, v in columns if not s.fixed
        }
        length = len(unknowns.trend) // chains
        coords = {"chain": np.arange(chains), "draw": np.arange(length), "cycle": cycles}
        if self.covariance.concentration is not None:
            below = correlations(unknowns.root).reshape(chains, length, -1)
            variables["correlation"], coords["pair"] = ((*dims, "pair"), below), pair_names(NAMES)
        own = dict(zip(NAMES, np.moveaxis(self.values(unknowns.theta), -1, 0), strict=False))
        for name, draws in (own | {"knot": own["knot_share"] * own["duration"]}).items():
            variables[name] = ((*dims, "cycle"), draws.reshape(chains, length, -1))
        return xr.Dataset(variables, coords)

    def from_dataset(self, dataset: xr.Dataset) -> Unknowns:
        count = dataset.sizes["chain"] * dataset.sizes["draw"]

        def draws(scalar: Scalar) -> Array:
            if scalar.fixed:
                return scalar.quantile(np.full(count, 0.5))
            return dataset[label_of(scalar.name)].values.ravel()

        trend = np.column_stack([s.link.to_line(draws(s)) for s in self.trend])
        root = np.tile(np.eye(len(NAMES)), (count, 1, 1))
        if "correlation" in dataset:
            root = correlation_root_of(dataset["correlation"].values.reshape(count, -1), len(NAMES))
        theta = np.stack([dataset[name].values.reshape(count, -1) for name in NAMES], axis=-1)
        for k, link in enumerate(self.links, LINEAR):
            theta[..., k] = link.to_line(theta[..., k])
        sds = np.column_stack([draws(s) for s in self.covariance.spreads])
        trend = trend.reshape(count, -1, len(NAMES))
        return Unknowns(trend, sds, root, draws(self.noise), theta)
