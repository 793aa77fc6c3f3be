"""The particle filter's options, and how many particles PMMH needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stanbat.circuit.inference.state_space import CONTINUOUS
from stanbat.core.errors import OptionError, check_between, check_choice, check_count, unknown
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import Sampling
from stanbat.native import _kernels, convert

OPTIONS = ("particles", "proposal", "resampling", "resample_below")
_WANTED = 0.4  # conditional acceptance rate; at the paper's 0.1, chains stick for long stretches
_LADDER = [16 * 2**k for k in range(9)]
_REPEATS, _PLACES = 24, 4


@dataclass(frozen=True)
class Filter:
    particles: int | None = None
    proposal: str = "optimal"
    resampling: str = "systematic"
    resample_below: float = 0.5

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Filter:
        chosen = cls(**{name: options[name] for name in OPTIONS if options.get(name) is not None})
        check_choice("proposal", chosen.proposal, ("optimal", "bootstrap"))
        check_choice("resampling", chosen.resampling, ("systematic", "multinomial"))
        if chosen.resample_below != 1:
            check_between("resample_below (or 1, for every step)", chosen.resample_below, 0, 1)
        if chosen.particles is None:
            return chosen
        return replace(chosen, particles=check_count("particles", chosen.particles, 1, 10**7))

    @classmethod
    def given(cls, particles: int | None, options: Mapping[str, Any]) -> Filter:
        """For a call whose further keywords are all the filter's."""
        for name in options.keys() - OPTIONS:
            raise unknown("option", name, ["seed", *OPTIONS])
        return cls.of({**options, "particles": particles})

    @property
    def settings(self) -> _kernels.FilterSettings:
        optimal, systematic = self.proposal == "optimal", self.resampling == "systematic"
        count = self.particles or 0
        return _kernels.FilterSettings(count, optimal, systematic, self.resample_below)


def check_filterable(discretization: str) -> None:
    if discretization == CONTINUOUS:
        raise OptionError(
            "The particle filter runs the explicit scheme. Use discretization='auto', or the "
            "exact likelihood (method='mh')."
        )


def conditional_acceptance(estimates: Array) -> float:
    """How often PMMH would move between these estimates of one likelihood, in the long run."""
    weights = np.exp(estimates - estimates.max())
    pairs = np.minimum.outer(weights, weights).sum() - weights.sum()
    return float(pairs / ((len(weights) - 1) * weights.sum()))


def tuned(
    filter_: Filter, record: _kernels.SteppedRecord, rows: Array, sampling: Sampling
) -> tuple[Filter, float]:
    """The fewest particles, by doubling, that reach the wanted rate at `rows`, and that rate."""
    rows = np.repeat(rows[:: max(len(rows) // _PLACES, 1)][:_PLACES], _REPEATS, axis=0)
    for count in [filter_.particles] if filter_.particles else _LADDER:
        filter_ = replace(filter_, particles=count)
        with progress_bar(f"Trying {count} particles", len(rows), sampling.progress) as advance:
            seeds = convert.seeds(sampling.seed, f"tuning {count}", len(rows))
            estimates = record.estimates(rows, filter_.settings, seeds, sampling.cores, advance)
        by_place = estimates.reshape(-1, _REPEATS)
        rates = [conditional_acceptance(own) if np.isfinite(own).any() else 0 for own in by_place]
        rate = float(np.mean(rates))
        if rate >= _WANTED:
            break
    return filter_, rate
