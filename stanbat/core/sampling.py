"""What any sampler is asked for, and what it gives back."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

DIRECT = "direct"  # the method of a posterior that is drawn from with no Markov chain
LONGEST = 2**31 - 1  # of any count that a sampler takes


@dataclass(frozen=True)
class Sampling:
    """The checked arguments of `fit`. None leaves a length to the sampler."""

    method: str
    chains: int
    draws: int | None
    warmup: int | None
    seed: int
    progress: bool
    options: dict[str, Any]

    @property
    def cores(self) -> int:
        return int(self.options.get("cores") or usable_cores())


@dataclass(frozen=True)
class Run:
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    settings: dict[str, Any]
    notes: list[str]
    passed: bool = False  # known to pass its diagnostics, which then can wait until asked for


def usable_cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return (len(usable(0)) if usable else os.cpu_count()) or 1
