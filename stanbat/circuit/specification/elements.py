"""Every kind of element, as impedance.py's code computes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stanbat.core.links import Array

# What a parameter measures, which settles its default prior.
RESISTANCE, CAPACITY, INDUCTANCE, DIFFUSION, TIME, EXPONENT, OTHER = range(7)
# The power by which it follows the size of a part. La's depends on its exponent.
POWERS = {RESISTANCE: 1, CAPACITY: -1, INDUCTANCE: 1, DIFFUSION: 1}


class Parameter(NamedTuple):
    suffix: str  # after the element's name
    meaning: str
    measure: int


@dataclass(frozen=True)
class Kind:
    """`usual(r, t)` are values that make its impedance about `r` at the time scale `t`."""

    parameters: tuple[Parameter, ...]
    impedance: Callable[..., Array]  # of s and its values
    usual: Callable[..., tuple[Array | float, ...]]
    text: str  # its impedance, with a place for each parameter's name
    latex: str


def _open(u: Array) -> Array:
    return np.asarray(1 / (u * np.tanh(u)))


def _porous(s: Array, along: Array, across: Array, a: Array, b: Array) -> Array:
    u = np.sqrt(a + b * s)
    near = u.real < 100
    sinh = np.where(near, np.sinh(np.where(near, u, 1)), 1e10)
    return np.asarray(along * _open(u) + across / (u * sinh))


_R, _TAU = Parameter("_R", "resistance, ohm", RESISTANCE), Parameter("_tau", "time, s", TIME)
_DIFFUSION = Parameter("_R", "diffusion resistance, ohm", DIFFUSION), _TAU
_Q = Parameter("_Q", "size, s^alpha / ohm", CAPACITY)
_GAMMA = Parameter("_gamma", "exponent; 1 is a capacitor", EXPONENT)

KINDS = {
    "R": Kind((_R._replace(suffix=""),), lambda s, r: r + 0 * s, lambda r, t: (r,), "{0}", "{0}"),
    "C": Kind(
        (Parameter("", "capacitance, F", CAPACITY),),
        lambda s, c: 1 / (c * s),
        lambda r, t: (t / r,),
        "1 / ({0} * s)",
        r"\frac{{1}}{{{0}\,s}}",
    ),
    "L": Kind(
        (Parameter("", "inductance, H", INDUCTANCE),),
        lambda s, size: size * s,
        lambda r, t: (r * t,),
        "{0} * s",
        r"{0}\,s",
    ),
    "W": Kind(
        (Parameter("", "Warburg coefficient, ohm / s^0.5", DIFFUSION),),
        lambda s, w: w * np.sqrt(2 / s),
        lambda r, t: (r / np.sqrt(2 * t),),
        "{0} * sqrt(2 / s)",
        r"{0}\sqrt{{2/s}}",
    ),
    "Wo": Kind(
        _DIFFUSION,
        lambda s, r, tau: r * _open(np.sqrt(tau * s)),
        lambda r, t: (r, t),
        "{0} * coth(sqrt({1} * s)) / sqrt({1} * s)",
        r"{0}\frac{{\coth\sqrt{{{1}\,s}}}}{{\sqrt{{{1}\,s}}}}",
    ),
    "Ws": Kind(
        _DIFFUSION,
        lambda s, r, tau: r * np.tanh(np.sqrt(tau * s)) / np.sqrt(tau * s),
        lambda r, t: (r, t),
        "{0} * tanh(sqrt({1} * s)) / sqrt({1} * s)",
        r"{0}\frac{{\tanh\sqrt{{{1}\,s}}}}{{\sqrt{{{1}\,s}}}}",
    ),
    "CPE": Kind(
        (_Q, _GAMMA._replace(suffix="_alpha")),
        lambda s, q, alpha: 1 / (q * s**alpha),
        lambda r, t: (t**0.7 / r, 0.7),
        "1 / ({0} * s**{1})",
        r"\frac{{1}}{{{0}\,s^{{{1}}}}}",
    ),
    "La": Kind(
        (
            Parameter("_L", "inductance, ohm^(1 / alpha) s", OTHER),
            Parameter("_alpha", "exponent; 1 is an inductor", EXPONENT),
        ),
        lambda s, size, alpha: (size * s) ** alpha,
        lambda r, t: (r ** (1 / 0.9) * t, 0.9),
        "({0} * s)**{1}",
        r"({0}\,s)^{{{1}}}",
    ),
    "G": Kind(
        (_R, _TAU),
        lambda s, r, tau: r / np.sqrt(1 + tau * s),
        lambda r, t: (r, t),
        "{0} / sqrt(1 + {1} * s)",
        r"\frac{{{0}}}{{\sqrt{{1 + {1}\,s}}}}",
    ),
    "Gs": Kind(
        (_R, _TAU, Parameter("_phi", "thickness over the reaction's depth", OTHER)),
        lambda s, r, tau, phi: r * phi * _open(phi * np.sqrt(1 + tau * s)),
        lambda r, t: (r, t, 1.0),
        "{0} * coth({2} * sqrt(1 + {1} * s)) / sqrt(1 + {1} * s)",
        r"{0}\frac{{\coth({2}\sqrt{{1 + {1}\,s}})}}{{\sqrt{{1 + {1}\,s}}}}",
    ),
    "K": Kind(
        (_R, _TAU),
        lambda s, r, tau: r / (1 + tau * s),
        lambda r, t: (r, t),
        "{0} / (1 + {1} * s)",
        r"\frac{{{0}}}{{1 + {1}\,s}}",
    ),
    "Zarc": Kind(
        (_R, _TAU, _GAMMA),
        lambda s, r, tau, gamma: r / (1 + (tau * s) ** gamma),
        lambda r, t: (r, t, 0.7),
        "{0} / (1 + ({1} * s)**{2})",
        r"\frac{{{0}}}{{1 + ({1}\,s)^{{{2}}}}}",
    ),
    "TLMQ": Kind(
        (
            _R._replace(meaning="ionic resistance, ohm"),
            _Q._replace(meaning="size, s^gamma / ohm"),
            _GAMMA,
        ),
        lambda s, r, q, gamma: r * _open(np.sqrt(r * q * s**gamma)),
        lambda r, t: (r, t**0.7 / r, 0.7),
        "{0} * coth(sqrt({0} * {1} * s**{2})) / sqrt({0} * {1} * s**{2})",
        r"{0}\frac{{\coth\sqrt{{{0}\,{1}\,s^{{{2}}}}}}}{{\sqrt{{{0}\,{1}\,s^{{{2}}}}}}}",
    ),
    "T": Kind(
        (
            Parameter("_A", "resistance of the coth term, ohm", RESISTANCE),
            Parameter("_B", "resistance of the sinh term, ohm", RESISTANCE),
            Parameter("_a", "rate of reaction, with no unit", OTHER),
            _TAU._replace(suffix="_b"),
        ),
        _porous,
        lambda r, t: (r / 2, r / 2, 1.0, t),
        "({0} * cosh(sqrt({2} + {3} * s)) + {1}) "
        "/ (sqrt({2} + {3} * s) * sinh(sqrt({2} + {3} * s)))",
        r"\frac{{{0}\cosh\sqrt{{{2} + {3}\,s}} + {1}}}"
        r"{{\sqrt{{{2} + {3}\,s}}\sinh\sqrt{{{2} + {3}\,s}}}}",
    ),
}
INDUCTORS, WARBURGS = {"L", "La"}, {"W", "Wo", "Ws"}
IN_TIME = {"R", "C", "CPE", *WARBURGS}  # those that a record can be fitted with
