"""The cells that are forecast together, and what each one's record shows by itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stanbat.core.links import Array
from stanbat.lifetime.history import History
from stanbat.lifetime.signals.record import Signals
from stanbat.outlook.episodes import Episodes, started
from stanbat.outlook.prior import Clock, LearntPrior

_SAME_AGE = 1.15  # cells within this factor of one another are a cohort
_LARGEST_COHORT = 1000


@dataclass(frozen=True)
class Fleet:
    """`records` are clean. `covariates` are arrays `[cell, number]`, and `batches` are labels."""

    names: Sequence[str]
    records: Sequence[History]
    clock: Clock
    prior: LearntPrior
    covariates: Mapping[str, Array] = field(default_factory=dict)
    batches: Array | None = None
    signals: Signals | None = None

    @cached_property
    def started(self) -> Array:
        """The cells that have readings at two ages or more. Only these have an episode."""
        return np.flatnonzero([started(record) for record in self.records])

    @cached_property
    def now(self) -> Episodes:
        """The started cells at their last readings."""
        return Episodes.of([self.records[j] for j in self.started])

    @cached_property
    def cohorts(self) -> list[Array]:
        """Places in `now`, in groups of nearly one age."""
        ages, cohorts = self.now.age, []
        order = np.argsort(-ages, kind="stable")
        while len(order):
            count = int((ages[order] >= ages[order[0]] / _SAME_AGE).sum())
            parts = -(-count // _LARGEST_COHORT)
            cohorts += [np.sort(order[:count])[k::parts] for k in range(parts)]
            order = order[count:]
        return cohorts

    @cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """For each started cell, its cohort and its place within that."""
        return {
            int(self.started[i]): (c, k)
            for c, cohort in enumerate(self.cohorts)
            for k, i in enumerate(cohort)
        }
