"""Least squares for each curve alone, which sizes the priors and starts the chains."""

from __future__ import annotations

import numpy as np

from stanbat.core.links import POSITIVE, SHARE, Array, Link
from stanbat.core.priors import Fixed, Scalar
from stanbat.discharge.data.records import Curves
from stanbat.discharge.specification.parameters import Scales
from stanbat.discharge.specification.spline import LINEAR
from stanbat.native import _kernels, convert

_KNOTS = np.linspace(-1, 4.5, 56)  # logits of the knot's share
_NEAR = np.linspace(-1, 1, 15)


def observations(
    curves: Curves, end_voltage: float, links: list[Link], noise: Scalar, floor: float
) -> _kernels.Observations:
    samples = curves.first.tolist(), curves.time, curves.voltage
    duration, knot = map(convert.link, links)
    return _kernels.DischargeObservations(
        *samples, end_voltage, duration, knot, convert.scalar(noise), floor
    )


def least_squares(curves: Curves) -> tuple[Array, Scales]:
    """Values `[curve, parameter]`. The knots stay near one share, so that all are in one mode."""
    unit = Scalar("noise_sd", Fixed(1), POSITIVE)
    data = observations(curves, curves.cutoff, [POSITIVE, SHARE], unit, 0)

    def solved(theta: Array) -> tuple[Array, Array]:
        """With the best coefficients, and the sums of squares that they leave."""
        gram = data.gram(theta, np.ones(1))
        products, pull = gram[:, :LINEAR, :LINEAR], gram[:, :LINEAR, LINEAR:]
        best = np.linalg.solve(products + 1e-10 * np.eye(LINEAR), pull)
        squares = gram[:, LINEAR, LINEAR] - (best * pull).sum(axis=(1, 2))
        return np.column_stack([best[..., 0], theta[:, LINEAR:]]), squares

    *_, longer, later = np.eye(LINEAR + 2)
    theta = np.log(curves.durations)[:, None] * longer
    theta = theta + later * min(_KNOTS, key=lambda knot: solved(theta + knot * later)[1].sum())
    for move in (0.03 * longer, 0.7 * later, 0.004 * longer, 0.2 * later):
        tried, squares = map(np.array, zip(*(solved(theta + x * move) for x in _NEAR), strict=True))
        theta = tried[squares.argmin(axis=0), np.arange(len(curves))]

    top = float(np.median(curves.voltage[curves.first[:-1]]))
    variance = squares.min(axis=0).sum() / len(curves.time)
    scales = Scales(
        first_cycle=float(curves.cycles[0]),
        last_cycle=float(curves.cycles[-1]),
        voltage=top,
        end_voltage=curves.cutoff,
        duration=float(np.median(curves.durations)),
        noise=float(np.sqrt(max(variance, (1e-4 * top) ** 2))),
    )
    duration, knot = theta[:, LINEAR:].T
    return np.column_stack([theta[:, :LINEAR], np.exp(duration), SHARE.from_line(knot)]), scales
