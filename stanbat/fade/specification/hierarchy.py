"""A fade model with every prior resolved: what the samplers and the predictions work from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import OptionError
from stanbat.core.links import POSITIVE, REAL, Array
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, Gamma, Normal, Prior, Scalar, around
from stanbat.fade.specification.curves import Curve, Parameter, Scales
from stanbat.fade.specification.formula import Expression, linear_terms, names

# Measurement noise never falls below this share of capacity, so exact data have a posterior.
NOISE_FLOOR = 1e-5


@dataclass(frozen=True)
class Varying:
    """A curve parameter that differs between cells: Normal on the scale of its link."""

    typical: Scalar
    spread: Scalar

    @property
    def name(self) -> str:
        return self.typical.name


def default_spread(typical: Scalar) -> Prior:
    """A prior for the sd between cells, where the curve offers none on this link."""
    return around(min(typical.on_line()[1], math.inf if typical.link == REAL else 1.0) / 3, 0.75)


class Specification:
    """The unknowns of one model.

    `varying` lists first the parameters in which the curve is linear (there are `n_linear`),
    then the rest. `terms` is the curve split by those linear parameters.
    """

    def __init__(
        self,
        curve: Curve,
        scales: Scales,
        chosen: Mapping[str, Prior],
        *,
        noise: str,
        correlated: bool,
        full: bool,
        own_noise: bool,
        covariates: bool = False,
    ) -> None:
        self.curve, self.scales, self.noise = curve, scales, noise
        self.floor = NOISE_FLOOR * scales.capacity
        self.fixed: dict[str, float] = {}
        self._book = PriorBook(chosen, [parameter.name for parameter in curve.parameters])
        self.priors, self.meanings = self._book.priors, self._book.meanings

        varying = [v for v in map(self._resolve, curve.parameters) if v is not None]
        if not varying:
            raise OptionError("Every parameter of the curve is Fixed. Leave one to be estimated.")
        self.terms, linear = _split(curve, varying)
        self.n_linear = len(linear)
        ordered = linear + [v for v in varying if v not in linear]
        self.covariance = self._book.covariance({v.name: v.spread for v in ordered}, full)
        self.concentration = self.covariance.concentration
        pairs = zip(ordered, self.covariance.spreads, strict=True)
        self.varying = [Varying(v.typical, spread) for v, spread in pairs]
        self.residual = self._residual_scalars(correlated, own_noise)
        self.effect_sds = [self._effect_sd(v) for v in self.varying if covariates]
        self._book.close()

    def _resolve(self, parameter: Parameter) -> Varying | None:
        name = parameter.name
        typical = self._book.scalar(name, parameter.meaning, parameter.prior, parameter.allowed)
        if isinstance(typical.prior, Fixed):
            self.fixed[name] = typical.prior.value
            return None
        default = parameter.spread
        usual = typical.link == parameter.allowed or typical.prior == parameter.prior
        if default is None or not usual:
            default = default_spread(typical)
        scale = "" if typical.link == REAL else f"{typical.link.kind} "
        meaning = f"sd of {scale}{name} between cells"
        return Varying(typical, self._book.scalar(f"{name}_sd", meaning, default, POSITIVE))

    def _effect_sd(self, varying: Varying) -> Scalar:
        """Each covariate has one, so that a covariate which does nothing is shrunk away."""
        meaning = f"size of a level's or one sd's effect on {varying.name}, as in {varying.name}_sd"
        own = next(p.effect for p in self.curve.parameters if p.name == varying.name)
        default = own or around(float(varying.spread.quantile(0.5)), 0.75)
        return self._book.scalar(f"{varying.name}_effect_sd", meaning, default, POSITIVE)

    def _residual_scalars(self, correlated: bool, own_noise: bool) -> dict[str, Scalar]:
        scales = self.scales
        wander = 0.01 * scales.capacity / math.sqrt(scales.life)
        rows = [
            (
                True,
                "noise_sd",
                "measurement noise of one reading",
                around(scales.noise, scales.noise_doubt),
            ),
            (correlated, "wander_sd", "lasting change, per root cycle", around(wander, 1.0)),
            (own_noise, "noise_spread", "sd of log noise_factor between cells", around(0.3, 0.5)),
            (self.noise == "student_t", "noise_df", "degrees of freedom", Gamma(2, 0.1)),
            (self.noise == "skew_normal", "noise_skew", "skew; positive is upward", Normal(1, 2)),
        ]
        return {
            name: self._book.scalar(
                name,
                meaning,
                default,
                REAL if name == "noise_skew" else POSITIVE,
            )
            for used, name, meaning, default in rows
            if used
        }

    @property
    def size(self) -> int:
        return len(self.varying)

    @property
    def linear(self) -> bool:
        return self.n_linear == self.size

    @property
    def plain_noise(self) -> bool:
        """Whether a cell's sum of squares is all that its likelihood needs."""
        return self.noise == "normal" and "wander_sd" not in self.residual

    @property
    def condensable(self) -> bool:
        """A linear curve has no need: its sums of products are taken only once."""
        return self.plain_noise and not self.linear

    @property
    def scalars(self) -> list[Scalar]:
        """Every number that describes the population or the noise."""
        pairs = [scalar for v in self.varying for scalar in (v.typical, v.spread)]
        return [*pairs, *self.residual.values()]

    def values(self, theta: Array) -> dict[str, Array | float]:
        """Curve parameters by name, from an array whose last axis holds them on their links."""
        own = {v.name: v.typical.link.from_line(theta[..., k]) for k, v in enumerate(self.varying)}
        return {**self.fixed, **own}

    def capacity(self, cycle: Array, theta: Array) -> Array:
        """The curves of `theta[..., k]` at `cycle[..., m]`, as an array `[..., m]`."""
        with np.errstate(over="ignore"):
            curves = self.curve(cycle, self.values(theta[..., None, :]))
        return np.broadcast_to(curves, np.broadcast_shapes(cycle.shape, (*theta.shape[:-1], 1)))


def _split(
    curve: Curve, varying: list[Varying]
) -> tuple[dict[str | None, Expression], list[Varying]]:
    """Take as linear each parameter that keeps the curve linear in all those taken."""
    hidden = {name for part in curve.definitions.values() for name in names(part)}
    terms: dict[str | None, Expression] = {None: curve.expression}
    linear: list[Varying] = []
    for candidate in varying:
        if candidate.typical.link == REAL and candidate.name not in hidden:
            split = linear_terms(curve.expression, [v.name for v in (*linear, candidate)])
            if split is not None:
                terms, linear = split, [*linear, candidate]
    return terms, linear
