"""The curve as the paper writes it, and draws from the prior."""

import numpy as np

from stanbat.discharge.specification.parameters import Unknowns


def papers_spline(t, start, slope, bend, twist, duration, knot_share, end):
    """The two cubics of the paper's section 6.3, joined by its three conditions."""
    tau = knot_share * duration
    in_s = [start, slope - bend + twist / 2, bend - 1.5 * twist, twist]
    a0, a1, a2, a3 = (coefficient / duration**k for k, coefficient in enumerate(in_s))
    b0, b1, b2 = (
        a0 + a1 * tau + a2 * tau**2 + a3 * tau**3,
        a1 + 2 * a2 * tau + 3 * a3 * tau**2,
        a2 + 3 * a3 * tau,
    )
    rest, u = duration - tau, t - tau
    b3 = (end - b0 - b1 * rest - b2 * rest**2) / rest**3
    return np.where(
        u <= 0, a0 + a1 * t + a2 * t**2 + a3 * t**3, b0 + b1 * u + b2 * u**2 + b3 * u**3
    )


def from_the_prior(spec, cycles, count, rng):
    lines = np.column_stack([s.link.to_line(s.draw(rng, count)) for s in spec.trend])
    sds, root = spec.covariance.draw(rng, count)
    upper = Unknowns(lines.reshape(count, -1, 6), sds, root, spec.noise.draw(rng, count), None)
    z = rng.standard_normal((count, len(cycles), 6))
    theta = spec.design(cycles) @ upper.trend + upper.sds[:, None] * (z @ upper.root.mT)
    return Unknowns(**vars(upper) | {"theta": theta})
