"""stanbat's objects as the kernels take them."""

from __future__ import annotations

from stanbat.core import priors
from stanbat.core.errors import OptionError
from stanbat.core.links import Link
from stanbat.core.seeds import stream
from stanbat.native import _kernels

_FAMILIES = (
    priors.Normal,
    priors.StudentT,
    priors.HalfNormal,
    priors.HalfCauchy,
    priors.LogNormal,
    priors.Gamma,
    priors.InverseGamma,
    priors.Beta,
    priors.Uniform,
    priors.Fixed,
)


def scalar(number: priors.Scalar) -> _kernels.Scalar:
    """A subclass may have changed its density, so only the families themselves are taken."""
    prior, link = number.prior, number.link
    if type(prior) not in _FAMILIES:
        raise OptionError(
            f"Gibbs cannot take the prior {prior!r} for {number.name!r}. Use method='nuts', or one "
            f"of {', '.join(family.__name__ for family in _FAMILIES)}."
        )
    family = type(prior).__name__
    return _kernels.Scalar(family, priors.arguments(prior), link.lower, link.upper, number.squared)


def link(of: Link) -> _kernels.Scalar:
    """For a kernel that needs a number's link but not its prior."""
    return _kernels.Scalar("Normal", [0, 1], of.lower, of.upper, False)


def seeds(seed: int, purpose: str, chains: int) -> list[list[int]]:
    """A stream for each chain, which does not depend on how many there are."""
    return [stream(seed, purpose, str(c)).integers(2**32, size=4).tolist() for c in range(chains)]
