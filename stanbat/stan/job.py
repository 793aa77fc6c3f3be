"""What an engine is given, and what it gives back."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from stanbat.core.links import Array
from stanbat.core.progress import Advance
from stanbat.core.sampling import usable_cores

# Stan's sampler columns, under ArviZ's names.
STATS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
REFRESH = 10
FIRST_STEP = 0.25
_ITERATION = re.compile(r"Chain \[(\d+)\].*?Iteration:\s*(\d+)\s*/")


@dataclass(frozen=True)
class Job:
    """One run of NUTS, with a chain for each of `inits`. `draws` are counted after thinning."""

    code: str
    data: dict[str, Any]
    inits: list[dict[str, Array]]
    keep: list[str]
    seed: int
    warmup: int
    draws: int
    thin: int = 1
    target_accept: float = 0.8
    max_depth: int = 10
    fixed_step: float | None = None  # with one, nothing adapts, and the metric stays the identity
    cores: int | None = None

    @property
    def parallel_chains(self) -> int:
        return min(self.cores or usable_cores(), len(self.inits))

    @property
    def iterations(self) -> int:
        return len(self.inits) * (self.warmup + self.draws * self.thin)


# Arrays `[chain, draw, ...]` by name: the kept variables and the sampler columns.
Output = dict[str, Array]


class IterationCounter:
    """Turns Stan's console lines into steps of a progress bar."""

    def __init__(self, advance: Advance) -> None:
        self._advance = advance
        self._done: dict[str, int] = {}

    def read(self, text: str) -> None:
        for chain, iteration in _ITERATION.findall(text):
            self._advance(max(int(iteration) - self._done.get(chain, 0), 0))
            self._done[chain] = int(iteration)
