"""The fade models that users declare. `FadeModel` has the options that they share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, Self, Unpack

from stanbat.core.errors import OptionError, check_between, check_count
from stanbat.core.model import check_priors
from stanbat.core.priors import InverseGamma, InverseWishart, Prior, Uniform
from stanbat.fade.model.base import FadeModel, FadeOptions
from stanbat.fade.specification import curves
from stanbat.fade.specification.curves import Curve, Parameter, Scales
from stanbat.fade.specification.formula import names, parse
from stanbat.stan import nuts

_AS_IN_THE_PAPER: FadeOptions = {
    "covariance": "full",
    "noise": "normal",
    "residuals": "independent",
    "noise_by_cell": False,
    "bins": None,
    "outliers": "keep",
}
# Names that a fit already uses for its own variables and dimensions.
_TAKEN = {"capacity", "cell", "chain", "draw", "pair", "sample", "correlation", "noise", "wander"}
_TAKEN |= {f"noise_{part}" for part in ("spread", "factor", "df", "skew")}


def _as_in_the_paper(options: FadeOptions, priors: Mapping[str, Prior]) -> FadeOptions:
    chosen = FadeOptions(priors={**priors, **check_priors(options.get("priors"))})
    return _AS_IN_THE_PAPER | options | chosen


class PolynomialFade(FadeModel):
    """A polynomial in the cycle number. It describes data well and extrapolates badly.

    Its coefficients `c0`, `c1`, ... (Ah) are those of Legendre polynomials over a typical record.
    """

    def __init__(self, degree: int = 4, **options: Unpack[FadeOptions]) -> None:
        super().__init__({"degree": check_count("degree", degree, 1, 8)}, **options)

    @classmethod
    def paper(cls, *, conjugate: bool = False, **options: Unpack[FadeOptions]) -> Self:
        """Model 1 of Astfalck and Hodkiewicz: a quartic with a full covariance, on every row.

        `conjugate` gives the priors of its Gibbs sampler. That of the noise suits cells near 1 Ah.
        """
        priors = {"covariance": InverseWishart(7), "noise_variance": InverseGamma(0.5, 5e-9)}
        return cls(4, **_as_in_the_paper(options, priors if conjugate else {}))

    def _curve(self, scales: Scales) -> Curve:
        return curves.polynomial(scales, self.degree)


class DoubleExponentialFade(FadeModel):
    """`a exp(b cycle) + c exp(d cycle)`.

    `initial` is a + c and `amplitude` is c, in Ah. `rate` is b and `second_rate` is d, per cycle.
    """

    def __init__(self, **options: Unpack[FadeOptions]) -> None:
        super().__init__({}, **options)

    @classmethod
    def paper(cls, *, conjugate: bool = False, **options: Unpack[FadeOptions]) -> Self:
        """Model 2 of Astfalck and Hodkiewicz: a diagonal covariance, on every row.

        `conjugate` makes every variance Uniform(0, 1), as for its Gibbs sampler. So vague a prior
        needs ten or so cells.
        """
        varied = ("initial", "amplitude", "rate", "second_rate", "noise")
        priors = {f"{name}_variance": Uniform(0, 1) for name in varied if conjugate}
        return cls(**_as_in_the_paper(FadeOptions(covariance="diagonal") | options, priors))

    def _curve(self, scales: Scales) -> Curve:
        return curves.double_exponential(scales)


class SplineFade(FadeModel):
    """A twice-differentiable cubic with one free knot, which is reported as `knee`, in cycles."""

    def __init__(self, **options: Unpack[FadeOptions]) -> None:
        super().__init__({}, **options)

    def _curve(self, scales: Scales) -> Curve:
        return curves.spline(scales)


class KneeFade(FadeModel):
    """Early fade that follows a power of the cycle, and an exponential knee.

    `life` (L) is the number of cycles to `reference` times the `initial` capacity (q0).
    `knee_share` (w) is the part of that loss that is due to the knee, `sharpness` (k) is how
    abrupt the knee is, and `power` (p) is the exponent of the early fade. `reference` is by default
    0.8, or, while the cells are all well above that, about as far as they have got.
    """

    def __init__(self, reference: float | None = None, **options: Unpack[FadeOptions]) -> None:
        if reference is not None:
            reference = check_between("reference", reference, 0, 1)
        super().__init__({"reference": reference}, **options)

    def _curve(self, scales: Scales) -> Curve:
        return curves.knee(scales, self.reference)


class CustomFade(FadeModel):
    """A curve typed as a formula in `cycle`, such as `"a - b * cycle**z"`.

    Every other name is a parameter of each cell, and needs an entry in `priors` for its typical
    value. A prior's range holds for every cell: `LogNormal` keeps a parameter positive, and
    `Uniform` keeps it between its bounds. The formula is parsed, never run.
    """

    _methods: ClassVar[Mapping[str, Iterable[str]]] = {"nuts": nuts.OPTIONS}

    def __init__(self, formula: str, **options: Unpack[FadeOptions]) -> None:
        used = names(parse(formula))
        if "cycle" not in used:
            raise OptionError(f"The formula {formula!r} must depend on 'cycle', spelt so.")
        used.remove("cycle")
        for name in used:
            if name in _TAKEN or name.endswith(("_sd", "_typical")):
                raise OptionError(f"{name!r} is a name that stanbat uses itself. Choose another.")
        priors = check_priors(options.get("priors"))
        if missing := [name for name in used if name not in priors]:
            raise OptionError(
                "Each parameter of a custom formula needs a prior, in Ah and cycles, and there is "
                f"none for {', '.join(missing)}. For example: "
                f"priors={{{missing[0]!r}: sb.Normal(1.0, 0.2)}}."
            )
        super().__init__({"formula": formula}, **options)

    def _curve(self, scales: Scales) -> Curve:
        priors = self._arguments["priors"]
        used = [name for name in names(parse(self.formula)) if name != "cycle"]
        return Curve(
            self.formula, tuple(Parameter(n, "from the formula", priors[n], None) for n in used)
        )


MODELS: dict[str, Callable[..., FadeModel]] = {
    "knee": KneeFade,
    "polynomial": PolynomialFade,
    "double-exponential": DoubleExponentialFade,
    "spline": SplineFade,
}
