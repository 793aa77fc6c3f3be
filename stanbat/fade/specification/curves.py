"""The shapes of fade curve: a formula, and a default prior for each of its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stanbat.core.links import POSITIVE, REAL, SHARE, Array, Link
from stanbat.core.priors import Beta, Normal, Prior, Uniform, around
from stanbat.fade.specification.formula import Expression, evaluate, parse

# Curves are evaluated at no less than this, so that cycle**z has a gradient at cycle 0.
FIRST_CYCLE = 1e-100


@dataclass(frozen=True)
class Scales:
    """The size of a data set, which default priors follow. The defaults stand in without data."""

    capacity: float = 1.0  # a typical cell's initial capacity
    cycles: float = 1000.0  # the length of a typical record
    noise: float = 0.002  # scatter from one reading to the next
    noise_doubt: float = 1.0  # sd of the log of that
    life: float = 1000.0  # a rough guess at the cycles to lose a fifth of capacity
    lost: float = 0.2  # a share of capacity that the data show cells losing, up to a fifth


@dataclass(frozen=True)
class Parameter:
    """One number that each cell has its own value of."""

    name: str
    meaning: str
    prior: Prior  # for the typical cell
    spread: Prior | None  # for the sd between cells, on the scale of the link
    allowed: Link = REAL
    effect: Prior | None = None  # for the size of covariates' effects, if not about the spread


@dataclass(frozen=True)
class Curve:
    """Capacity against `cycle`. `where` names intermediate values; `constants` are known."""

    formula: str
    parameters: tuple[Parameter, ...]
    where: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def expression(self) -> Expression:
        return parse(self.formula)

    @cached_property
    def definitions(self) -> dict[str, Expression]:
        return {name: parse(formula) for name, formula in self.where.items()}

    def scope(self, cycle: Array, values: Mapping[str, Any]) -> dict[str, Any]:
        known = {**self.constants, **values, "cycle": np.maximum(cycle, FIRST_CYCLE)}
        for name, definition in self.definitions.items():
            known[name] = evaluate(definition, known)
        return known

    def __call__(self, cycle: Array, values: Mapping[str, Any]) -> Array:
        """Capacity, with `cycle` and the parameters broadcast against each other."""
        with np.errstate(all="ignore"):
            return np.asarray(evaluate(self.expression, self.scope(cycle, values)))


def _initial(scales: Scales) -> Parameter:
    q = scales.capacity
    return Parameter("initial", "capacity at cycle 0", Normal(q, 0.2 * q), around(0.01 * q, 1.0))


def polynomial(scales: Scales, degree: int) -> Curve:
    """Legendre polynomials over a typical record, which are close to orthogonal on the data."""
    q = scales.capacity
    where = {"x": "2 * cycle / span - 1"}
    basis = ["1", "x", *(f"legendre{k}" for k in range(2, degree + 1))]
    for k in range(2, degree + 1):
        before = "" if k == 2 else f" * {basis[k - 2]}"
        where[basis[k]] = f"({2 * k - 1} * x * {basis[k - 1]} - {k - 1}{before}) / {k}"
    means = {0: 0.9, 1: -0.1, 2: -0.02}
    parameters = tuple(
        Parameter(
            f"c{k}",
            f"Legendre coefficient of order {k}" if k else "mean capacity over the span",
            Normal(means.get(k, 0.0) * q, 0.5 * q / max(k, 1)),
            around(0.02 * q / max(k, 1) ** 2, 1.0),
        )
        for k in range(degree + 1)
    )
    formula = " + ".join(["c0", *(f"c{k} * {basis[k]}" for k in range(1, degree + 1))])
    return Curve(formula, parameters, where, {"span": scales.cycles})


def double_exponential(scales: Scales) -> Curve:
    """The prior keeps `amplitude` small beside `initial`, so the two terms cannot swap."""
    q, t = scales.capacity, scales.life
    seen = min(t, scales.cycles)  # a short record can bend faster than its slow fade suggests
    return Curve(
        "initial * first + amplitude * (exp(second_rate * cycle) - first)",
        (
            _initial(scales),
            Parameter(
                "amplitude",
                "of the second term",
                Normal(-0.002 * q, 0.25 * scales.lost * q),
                around(0.002 * q, 1.0),
            ),
            Parameter(
                "rate",
                "of the first term, per cycle",
                Normal(-0.1 / t, 0.3 / t),
                around(0.02 / t, 0.75),
            ),
            Parameter(
                "second_rate",
                "of the second term, per cycle",
                Normal(3 / t, 2 / seen),
                around(0.3 / seen, 0.5),
            ),
        ),
        {"first": "exp(rate * cycle)"},
    )


def spline(scales: Scales) -> Curve:
    """Time is measured in knees, so that cells of any life have coefficients of the same size."""
    q = scales.capacity

    def term(name: str, meaning: str, mean: float, sd: float, spread: float) -> Parameter:
        return Parameter(name, meaning, Normal(mean * q, sd * q), around(spread * q, 0.75))

    return Curve(
        "initial + slope * s + bend * arch + twist * arch * (s - 0.5) + turn * after * after**2",
        (
            _initial(scales),
            term("slope", "change in capacity up to the knee", -0.1, 0.15, 0.01),
            term("bend", "quadratic term", 0.0, 0.2, 0.01),
            term("twist", "cubic term", 0.0, 0.3, 0.02),
            term("turn", "change in the cubic term at the knee", -0.3, 1.0, 0.05),
            Parameter(
                "knee",
                "the knot, in cycles",
                around(0.7 * scales.life, 0.4),
                around(0.15, 0.5),
                POSITIVE,
            ),
        ),
        {"s": "cycle / knee", "arch": "s * (s - 1)", "after": "max(s - 1, 0)"},
    )


def knee(scales: Scales, reference: float | None) -> Curve:
    """The priors describe one typical curve, whatever the reference: half of it is knee at 80%.

    Either term can mimic the other, which would give a cell two modes. So `power` stays below 1,
    and the priors cap how much the shape differs between cells and between conditions. Near a
    `power` of 0 the early fade is a drop before the first reading, which a higher `initial` hides.
    That makes a long, curved ridge, so the prior stops short of it.
    """
    lost = scales.lost if reference is None else round(1 - reference, 12)
    stage = (lost / 0.2) ** 0.75  # of the way to 80%, in cycles
    share = min(0.1 * math.expm1(4 * stage) / math.expm1(4) / lost, 0.8)
    slight = Uniform(0, 0.03)
    return Curve(
        "initial * (1 - lost * (early + late))",
        (
            _initial(scales),
            Parameter(
                "life",
                f"cycles to {1 - lost:.0%} of initial capacity",
                around(scales.life * stage, 0.7),
                around(0.2, 0.6),
                POSITIVE,
            ),
            Parameter(
                "knee_share",
                "the knee's share of that loss",
                Beta(2, 2 / share - 2),
                Uniform(0, 1),
                SHARE,
            ),
            Parameter(
                "sharpness",
                "how abrupt the knee is",
                around(4 * stage, 0.6),
                Uniform(0, 0.12),
                POSITIVE,
                slight,
            ),
            Parameter(
                "power",
                "exponent of the early fade",
                Uniform(0.25, 1),
                Uniform(0, 0.2),
                SHARE,
                slight,
            ),
        ),
        {
            "s": "cycle / life",
            "early": "(1 - knee_share) * s**power",
            "late": "knee_share / expm1(sharpness) * expm1(sharpness * s)",
        },
        {"lost": lost},
    )
