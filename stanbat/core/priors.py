"""Prior distributions. Each knows its range, its quantiles and its name in Stan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stanbat.core.errors import OptionError, check_between
from stanbat.core.links import POSITIVE, REAL, SHARE, Array, Link


@dataclass(frozen=True, repr=False)
class Prior:
    """Base class. A subclass's fields are the arguments of its Stan density, in order."""

    _stan: ClassVar[str]
    _range: ClassVar[Link] = REAL
    _signed: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for item in fields(self):
            low = -math.inf if item.name in self._signed else 0.0
            label = f"{type(self).__name__}'s {item.name}"
            value = check_between(label, getattr(self, item.name), low, math.inf)
            object.__setattr__(self, item.name, value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{v:.4g}' for v in arguments(self))})"

    # These hold within the prior's range. They stand in for scipy.stats, whose import and calls
    # take longer than a small fit does.
    def _cdf(self, x: Array) -> Any:
        raise NotImplementedError

    def _quantile(self, share: Array) -> Any:
        raise NotImplementedError

    def _log_density(self, x: Array) -> Any:
        """Up to a constant."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """Normal. On a positive parameter it is cut at zero."""

    mean: float
    sd: float
    _stan = "normal({0}, {1})"
    _signed = ("mean",)

    def _cdf(self, x: Array) -> Any:
        return special.ndtr((x - self.mean) / self.sd)

    def _quantile(self, share: Array) -> Any:
        return self.mean + self.sd * special.ndtri(share)

    def _log_density(self, x: Array) -> Any:
        return -(((x - self.mean) / self.sd) ** 2) / 2


@dataclass(frozen=True, repr=False)
class StudentT(Prior):
    """Student's t with `df` degrees of freedom."""

    df: float
    location: float
    scale: float
    _stan = "student_t({0}, {1}, {2})"
    _signed = ("location",)

    def _cdf(self, x: Array) -> Any:
        return special.stdtr(self.df, (x - self.location) / self.scale)

    def _quantile(self, share: Array) -> Any:
        score = np.copysign(special.stdtrit(self.df, share), share - 0.5)  # it gives +inf at 0
        return self.location + self.scale * score

    def _log_density(self, x: Array) -> Any:
        return -(self.df + 1) / 2 * np.log1p(((x - self.location) / self.scale) ** 2 / self.df)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The positive half of Normal(0, sd)."""

    sd: float
    _stan = "normal(0, {0})"
    _range = POSITIVE

    def _cdf(self, x: Array) -> Any:
        return special.erf(x / self.sd / math.sqrt(2))

    def _quantile(self, share: Array) -> Any:
        return self.sd * math.sqrt(2) * special.erfinv(share)

    def _log_density(self, x: Array) -> Any:
        return -((x / self.sd) ** 2) / 2


@dataclass(frozen=True, repr=False)
class HalfCauchy(Prior):
    """The positive half of Cauchy(0, scale)."""

    scale: float
    _stan = "cauchy(0, {0})"
    _range = POSITIVE

    def _cdf(self, x: Array) -> Any:
        return np.arctan(x / self.scale) / (math.pi / 2)

    def _quantile(self, share: Array) -> Any:
        return self.scale * np.tan(share * math.pi / 2)

    def _log_density(self, x: Array) -> Any:
        return -np.log1p((x / self.scale) ** 2)


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """The logarithm is Normal(log_mean, log_sd), so the median is exp(log_mean)."""

    log_mean: float
    log_sd: float
    _stan = "lognormal({0}, {1})"
    _range = POSITIVE
    _signed = ("log_mean",)

    def _cdf(self, x: Array) -> Any:
        return special.ndtr((np.log(x) - self.log_mean) / self.log_sd)

    def _quantile(self, share: Array) -> Any:
        return np.exp(self.log_mean + self.log_sd * special.ndtri(share))

    def _log_density(self, x: Array) -> Any:
        return -(((np.log(x) - self.log_mean) / self.log_sd) ** 2) / 2 - np.log(x)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """Gamma with mean shape / rate."""

    shape: float
    rate: float
    _stan = "gamma({0}, {1})"
    _range = POSITIVE

    def _cdf(self, x: Array) -> Any:
        return special.gammainc(self.shape, self.rate * x)

    def _quantile(self, share: Array) -> Any:
        return special.gammaincinv(self.shape, share) / self.rate

    def _log_density(self, x: Array) -> Any:
        return (self.shape - 1) * np.log(x) - self.rate * x


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """The reciprocal is Gamma(shape, scale). It is conjugate on a variance, as `noise_variance`."""

    shape: float
    scale: float
    _stan = "inv_gamma({0}, {1})"
    _range = POSITIVE

    def _cdf(self, x: Array) -> Any:
        return special.gammaincc(self.shape, self.scale / x)

    def _quantile(self, share: Array) -> Any:
        return self.scale / special.gammainccinv(self.shape, share)

    def _log_density(self, x: Array) -> Any:
        return -(self.shape + 1) * np.log(x) - self.scale / x


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """Beta on (0, 1), with mean alpha / (alpha + beta)."""

    alpha: float
    beta: float
    _stan = "beta({0}, {1})"
    _range = SHARE

    def _cdf(self, x: Array) -> Any:
        return special.betainc(self.alpha, self.beta, x)

    def _quantile(self, share: Array) -> Any:
        return special.betaincinv(self.alpha, self.beta, share)

    def _log_density(self, x: Array) -> Any:
        return (self.alpha - 1) * np.log(x) + (self.beta - 1) * np.log1p(-x)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Flat between two bounds."""

    lower: float
    upper: float
    _stan = "uniform({0}, {1})"
    _signed = ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise OptionError(f"{self!r} is empty: lower must be less than upper.")

    def _cdf(self, x: Array) -> Any:
        return (x - self.lower) / (self.upper - self.lower)

    def _quantile(self, share: Array) -> Any:
        return self.lower + share * (self.upper - self.lower)

    def _log_density(self, x: Array) -> Any:
        return np.zeros(x.shape)


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """For a correlation matrix: 1 is flat, and larger values favour weak correlations."""

    concentration: float
    _stan = "lkj_corr_cholesky({0})"


@dataclass(frozen=True, repr=False)
class InverseWishart(Prior):
    """The conjugate prior for `covariance`, in place of those on the sds and the correlations.

    `scale` is the diagonal of the scale matrix: one number, or one for each parameter by name.
    Where none is given, the parameter's sd keeps the median of its default prior.
    """

    df: float
    scale: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        def positive(name: str, value: object) -> float:
            return check_between(f"InverseWishart's {name}", value, 0, math.inf)

        object.__setattr__(self, "df", positive("df", self.df))
        if isinstance(self.scale, Mapping):
            scales = {name: positive("scale", value) for name, value in self.scale.items()}
            object.__setattr__(self, "scale", scales)
        elif self.scale is not None:
            object.__setattr__(self, "scale", positive("scale", self.scale))

    def __repr__(self) -> str:
        scale = "" if self.scale is None else f", {self.scale}"
        if isinstance(self.scale, Mapping):
            scale = f", {{{', '.join(f'{name!r}: {v:.4g}' for name, v in self.scale.items())}}}"
        return f"InverseWishart({self.df:.4g}{scale})"


@dataclass(frozen=True, repr=False)
class Fixed(Prior):
    """A point mass: the parameter is held at `value`."""

    value: float
    _signed = ("value",)


def arguments(prior: Prior) -> list[float]:
    return [getattr(prior, item.name) for item in fields(prior)]


def stan_density(prior: Prior, array: str, rows: bool = False) -> str:
    """The right side of a Stan sampling statement that reads `array`, or each of its rows."""
    places = range(1, len(arguments(prior)) + 1)
    return prior._stan.format(*(f"{array}[{':, ' * rows}{i}]" for i in places))


def around(median: float, log_sd: float) -> LogNormal:
    return LogNormal(math.log(median), log_sd)


def prior_to_dict(prior: Prior) -> dict[str, Any]:
    return {"family": type(prior).__name__, "arguments": arguments(prior)}


def prior_from_dict(saved: Mapping[str, Any]) -> Prior:
    families = {family.__name__: family for family in Prior.__subclasses__()}
    return families[saved["family"]](*saved["arguments"])


class Scalar:
    """A named number with its prior, cut to the range that the model allows.

    With `squared`, the number is positive and the prior is that of its square.
    """

    def __init__(
        self, name: str, prior: Prior, allowed: Link = REAL, *, squared: bool = False
    ) -> None:
        self.name, self.prior, self.link, self.squared = name, prior, allowed, squared
        if isinstance(prior, LKJ | InverseWishart):
            home = "correlation" if isinstance(prior, LKJ) else "covariance"
            raise OptionError(f"{type(prior).__name__} is a prior for {home!r}, not for {name!r}.")
        if isinstance(prior, Fixed):
            possible = allowed.lower < prior.value < allowed.upper
        else:
            own = Link(prior.lower, prior.upper) if isinstance(prior, Uniform) else prior._range
            self.link = allowed.within(own)
            with np.errstate(all="ignore"):
                self._mass = prior._cdf(np.array([self.link.lower, self.link.upper]))
            possible = self._mass[1] - self._mass[0] > 1e-6
        if not possible:
            raise OptionError(
                f"The prior {prior!r} does not suit {name!r}, which lies strictly between "
                f"{allowed.lower:g} and {allowed.upper:g}. Choose one within that range."
            )
        if squared and isinstance(prior, Fixed):
            self.prior, self.squared = Fixed(math.sqrt(prior.value)), False
        elif squared:
            self.link = Link(math.sqrt(self.link.lower), math.sqrt(self.link.upper))

    @property
    def fixed(self) -> bool:
        return isinstance(self.prior, Fixed)

    def quantile(self, share: ArrayLike) -> Array:
        share = np.asarray(share, dtype=float)
        if isinstance(self.prior, Fixed):
            return np.full(share.shape, self.prior.value)
        low, high = self._mass
        with np.errstate(divide="ignore", over="ignore"):
            value = np.asarray(self.prior._quantile(low + share * (high - low)))
        return np.sqrt(value) if self.squared else value

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.quantile(rng.uniform(size=size))

    def log_density(self, value: Array) -> Array:
        """Up to a constant."""
        inside = (value > self.link.lower) & (value < self.link.upper)
        with np.errstate(all="ignore"):
            density = self.prior._log_density(value**2 if self.squared else value)
            if self.squared:
                density = density + np.log(value)
        return np.where(inside, density, -np.inf)

    def log_density_on_line(self, line: Array) -> Array:
        jacobian = {
            "identity": 0,
            "log": line,
            "logit": -np.logaddexp(0, line) - np.logaddexp(0, -line),
        }
        with np.errstate(over="ignore"):
            return np.asarray(
                self.log_density(self.link.from_line(line)) + jacobian[self.link.kind]
            )

    def on_line(self) -> tuple[float, float]:
        """Mean and sd of a Normal that resembles the prior on the link scale."""
        low, middle, high = self.link.to_line(self.quantile([0.1587, 0.5, 0.8413]))
        return float(middle), float(high - low) / 2
