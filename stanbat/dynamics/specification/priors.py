"""The priors on which terms are in, on their coefficients and on the noise, for each equation."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stanbat.core.errors import DataError, OptionError, check_between, unknown
from stanbat.core.links import Array
from stanbat.core.model import Model, PriorTable
from stanbat.core.priors import Fixed, InverseGamma, Normal, Prior, arguments
from stanbat.dynamics.specification import named_options
from stanbat.dynamics.specification.library import Terms

WIDTH = 10.0  # a coefficient's default sd, over the target's root mean square
_VAGUE = 1e-6  # an inverse gamma's shape
_NAMED: dict[str, list[float]] = {
    "auto": [],
    "flat": [],
    "geometric": [0.99],
    "beta_binomial": [1.0, 1.0],
}
_MOST_DECADES = 145  # of a coefficient, either side of 1, so that its square can be computed
_OTHERS = "*"
_DENSEST = 200  # terms in a model that fits every row, beyond which sampling is hopeless


def _probability(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and 0 <= float(value) <= 1:
        return float(value)
    raise OptionError(f"The probability of {name} must be from 0 to 1; got {value!r}.")


def check_model_prior(prior: Any) -> Any:
    if isinstance(prior, numbers.Real):
        return _probability("a term", prior)
    if isinstance(prior, Mapping):
        return {
            str(key): {str(term): _probability(repr(term), p) for term, p in value.items()}
            if isinstance(value, Mapping)
            else _probability(repr(key), value)
            for key, value in prior.items()
        }
    name, values = named_options.split("model_prior", prior, _NAMED)
    most = 1 if name == "geometric" else math.inf
    return named_options.joined(
        name, [check_between(f"A number of {name}", v, 0, most) for v in values]
    )


def check_families(priors: Mapping[str, Prior]) -> None:
    for name, prior in priors.items():
        kind = str(name).split("[")[0]
        if kind not in ("coefficient", "noise_variance"):
            forms = ["coefficient[TERM]", "coefficient[TERM, EQUATION]", "noise_variance[EQUATION]"]
            raise unknown("prior", name, ["coefficient", "noise_variance", *forms])
        family = Normal if kind == "coefficient" else InverseGamma
        if not (type(prior) is family or (type(prior) is Fixed and name != "coefficient")):
            raise OptionError(
                f"The sampler needs a conjugate prior for {name!r}, not {prior!r}. Use "
                f"sb.{family.__name__}{'' if name == 'coefficient' else ' or sb.Fixed'}."
            )
        if kind == "noise_variance" and isinstance(prior, Fixed):
            check_between(name, prior.value, 0, math.inf)


def default_noise(model: Model, rms: float, rows: int, wide: bool = False) -> InverseGamma:
    """In effect 1 / variance, down to a floor. Without one, an exact fit has no posterior, and a
    derivative's error of method would be mined for further terms."""
    computed = not isinstance(getattr(model, "derivative", {}), dict)
    floor = 1e-3 if computed or wide else 1e-9  # over the target's root mean square
    return InverseGamma(_VAGUE, rows * (floor * rms) ** 2 / 2)


def prior_table(priors: Mapping[str, Prior], for_data: Callable[..., PriorTable]) -> PriorTable:
    by_kind = {"coefficient": "if the term is in", "noise_variance": "of one row's error"}
    meanings = {name: by_kind[name.split("[")[0]] for name in priors}
    meanings["coefficient"] = "of each scaled term, if it is in"
    return PriorTable(priors, meanings, for_data)


@dataclass(frozen=True)
class Scales:
    """What one equation's default priors follow."""

    rows: int
    term_rms: Array
    target_rms: float


@dataclass(frozen=True)
class Specification:
    """`model_prior` is the one that "auto" stood for, and `priors` are in the user's units."""

    terms: Terms
    priors: Mapping[str, Prior]
    model_prior: Any


@dataclass(frozen=True)
class EquationPriors:
    """One equation's priors, in the user's units. A term of sd 0 is held at its mean.

    The log prior of a model is the sum of its terms' `log_odds`, and `by_size` of their number.
    """

    name: str
    means: Array
    sds: Array
    log_odds: Array
    by_size: Array
    noise: Prior

    @property
    def sampled(self) -> Array:
        return np.asarray((self.sds > 0) & (self.log_odds > -np.inf))

    def to_dict(self, terms: Sequence[str]) -> dict[str, Prior]:
        coefficients = {
            f"coefficient[{term}, {self.name}]": Normal(mean, sd) if sd else Fixed(mean)
            for term, mean, sd in zip(terms, self.means, self.sds, strict=True)
        }
        return {**coefficients, f"noise_variance[{self.name}]": self.noise}


def _log_odds(prior: Any, terms: Sequence[str], equations: Collection[str], equation: str) -> Array:
    if isinstance(prior, float):
        return np.full(len(terms), special.logit(prior))
    if not isinstance(prior, dict):
        name, values = named_options.split("model_prior", prior, _NAMED)
        return np.full(len(terms), math.log1p(-values[0]) if name == "geometric" else 0.0)
    for key, value in prior.items():
        if isinstance(value, dict) and key not in equations:
            raise unknown("equation in model_prior", key, equations)
    own = prior.get(equation)
    given = {key: value for key, value in prior.items() if not isinstance(value, dict)}
    given |= own if isinstance(own, dict) else {}
    for term in given.keys() - {*terms, _OTHERS}:
        raise unknown("term in model_prior", term, [*terms[:60], _OTHERS])
    return np.asarray(special.logit([given.get(term, given.get(_OTHERS, 0.5)) for term in terms]))


def _by_size(prior: Any, count: int) -> Array:
    if not (isinstance(prior, tuple) and prior[0] == "beta_binomial"):
        return np.zeros(count + 1)
    size = np.arange(count + 1)
    return np.asarray(special.betaln(prior[1] + size, prior[2] + count - size))


def resolve(
    model: Model,
    chosen: Mapping[str, Prior],
    library: Terms,
    equations: Mapping[str, Scales],
    notes: list[str],
) -> tuple[Specification, list[EquationPriors]]:
    """The user's `chosen` priors and defaults for the rest: by name, and as arrays to sample."""
    terms, prior, first = library.names, model.model_prior, next(iter(equations.values()))
    rows = first.rows
    wide = bool(np.count_nonzero(first.term_rms) >= rows)
    if prior == "auto":
        prior = ("beta_binomial", 1.0, float(len(terms))) if wide else "flat"
    if wide:
        notes.append(
            f"There are {len(terms):,} terms and only {rows:,} rows, so some models fit "
            "exactly, and the answer leans on the prior on models"
            + (f", here {prior}." if model.model_prior == "auto" else ". Favour small ones.")
        )
    known = {"coefficient", "noise_variance"}
    found = []
    for name, scales in equations.items():
        rms, term_rms = scales.target_rms, scales.term_rms
        divisors = np.where((term_rms > 0) & (model.scale == "rms"), term_rms, 1)
        if not 1e-100 < rms < 1e100:
            raise DataError(
                f"What the equation for {name!r} must explain has a root mean square of {rms:g}. "
                "If it never changes, leave it out or make it a control; otherwise change its unit."
            )
        if (odd := np.abs(np.log10(divisors) - math.log10(rms)) > _MOST_DECADES).any():
            raise DataError(
                f"The term {terms[odd.argmax()]!r} has a size of {divisors[odd][0]:.3g}, too far "
                f"from the {rms:.3g} that it must explain for {name!r}. Change the units of its "
                "columns, or leave it out."
            )
        variance = model.coefficient_variance
        usual: Any = chosen.get(
            "coefficient", Normal(0, variance**0.5 if variance else WIDTH * rms)
        )
        means, sds = usual.mean / divisors, usual.sd / divisors
        for i, term in enumerate(terms if chosen else ()):
            for key in (f"coefficient[{term}]", f"coefficient[{term}, {name}]"):
                known.add(key)
                if own := chosen.get(key):
                    means[i], sds[i] = (own.value, 0) if type(own) is Fixed else arguments(own)
        known.add(key := f"noise_variance[{name}]")
        noise = chosen.get(key, chosen.get("noise_variance", default_noise(model, rms, rows, wide)))
        odds = np.where(term_rms > 0, _log_odds(prior, terms, equations, name), -np.inf)
        count = int(((sds > 0) & (odds > -np.inf)).sum())
        found.append(EquationPriors(name, means, sds, odds, _by_size(prior, count), noise))
        expected = special.expit(odds).sum() * (not found[-1].by_size.any())
        if expected > max(rows, _DENSEST):
            raise OptionError(
                f"This prior on models expects {expected:,.0f} terms, and there are only "
                f"{rows:,} rows, which nearly any such model fits exactly. Use "
                "model_prior='auto' or 'geometric', or a smaller library."
            )
    for key in chosen.keys() - known:
        raise unknown("prior", key, sorted(known, key=len)[:60])
    named = {name: p for one in found for name, p in one.to_dict(terms).items()}
    return Specification(library, named, prior), found
