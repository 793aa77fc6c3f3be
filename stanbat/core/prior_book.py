"""Matches a user's priors, by name, to the unknowns that a model declares."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from scipy import special

from stanbat.core.covariance import Covariance
from stanbat.core.errors import OptionError, unknown
from stanbat.core.links import POSITIVE, REAL, Link
from stanbat.core.priors import LKJ, InverseGamma, InverseWishart, Prior, Scalar


class PriorBook:
    """`priors` and `meanings` list what is in force. `parameters` are the curve's own names."""

    def __init__(self, chosen: Mapping[str, Prior], parameters: Collection[str]) -> None:
        self.priors: dict[str, Prior] = {}
        self.meanings: dict[str, str] = {}
        self._chosen = chosen
        self._others = {name for name in chosen if name not in parameters}

    def _take(self, name: str, meaning: str, default: Prior) -> Prior:
        self.meanings[name] = meaning
        self.priors[name] = self._chosen.get(name, default)
        return self.priors[name]

    def scalar(self, name: str, meaning: str, default: Prior, allowed: Link = REAL) -> Scalar:
        """The prior of `NAME_sd` may instead be given for its square, as `NAME_variance`."""
        square = f"{name.removesuffix('_sd')}_variance"
        if not (name.endswith("_sd") and square in self._others):
            return Scalar(name, self._take(name, meaning, default), allowed)
        if name in self._chosen:
            raise OptionError(f"Give a prior for {name!r} or for {square!r}, not for both.")
        return Scalar(name, self._take(square, f"square of {name}", default), allowed, squared=True)

    def covariance(self, spreads: Mapping[str, Scalar], full: bool) -> Covariance:
        """From the sd of each parameter. An inverse Wishart replaces the priors of those."""
        full = full and len(spreads) > 1
        if "covariance" in self._others:
            return self._wishart(spreads, full)
        if not full:
            return Covariance(list(spreads.values()), None)
        prior = self._take("correlation", "correlations between the parameters", LKJ(2))
        if not isinstance(prior, LKJ):
            raise OptionError(
                f"'correlation' takes an LKJ prior, not {prior!r}. "
                "For no correlations, use covariance='diagonal'."
            )
        return Covariance(list(spreads.values()), prior.concentration)

    def _wishart(self, spreads: Mapping[str, Scalar], full: bool) -> Covariance:
        prior, size = self._chosen["covariance"], len(spreads)
        if not (isinstance(prior, InverseWishart) and full):
            raise OptionError(
                "'covariance' takes an InverseWishart prior, and needs covariance='full' and at "
                "least two parameters. Otherwise give priors for NAME_sd or NAME_variance."
            )
        if prior.df < size:
            raise OptionError(f"{prior!r} needs a df of at least {size}, one for each parameter.")
        own = {f"{name}_{kind}" for name in spreads for kind in ("sd", "variance")}
        if clash := sorted(self._others & {"correlation", *own}):
            raise OptionError(
                f"A prior for 'covariance' also settles {', '.join(clash)}. Give one or the other."
            )
        given = prior.scale if isinstance(prior.scale, Mapping) else {}
        for name in given:
            if name not in spreads:
                raise unknown("name in InverseWishart's scale", name, spreads)
        if isinstance(prior.scale, float):
            given = dict.fromkeys(spreads, prior.scale)

        shape = (prior.df - size + 1) / 2  # of each variance's inverse gamma marginal
        scale, marginals = {}, []
        for name, sd in spreads.items():
            usual = 2 * float(sd.quantile(0.5) ** 2 * special.gammaincinv(shape, 0.5))
            scale[name] = given.get(name, usual)
            marginal = InverseGamma(shape, scale[name] / 2)
            marginals.append(Scalar(sd.name, marginal, POSITIVE, squared=True))
            del self.priors[sd.name], self.meanings[sd.name]
        self.meanings["covariance"] = "covariance between the parameters"
        self.priors["covariance"] = InverseWishart(prior.df, scale)
        return Covariance(marginals, 1.0, (prior.df, list(scale.values())))

    def close(self) -> None:
        """Refuse any prior that no unknown has claimed."""
        for name in self._chosen:
            if name not in self.priors:
                raise unknown("prior", name, self.priors)
