"""The regeneration model's unknowns, with their priors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stanbat.core.errors import OptionError, check_between, unknown
from stanbat.core.links import POSITIVE, REAL, Array, Link
from stanbat.core.prior_book import PriorBook
from stanbat.core.priors import Fixed, Normal, Prior, around

# A row of parameters has them in this order, here and in the kernels.
NAMES = ("drift", "diffusion", "decay", "recovery_mean", "recovery_sd", "shift_mean", "shift_sd")
DRIFT, DIFFUSION, DECAY, RECOVERY, RECOVERY_SD, SHIFT, SHIFT_SD = range(len(NAMES))
MEANS = [DRIFT, RECOVERY, SHIFT]
OF_RESTS = NAMES[DECAY:]
NO_REGENERATION = dict.fromkeys(OF_RESTS, 0.0) | {"decay": 1.0}
FLOOR = 1e-6  # of the diffusion, as a share of capacity, so that exact data have a maximum


@dataclass(frozen=True)
class Scales:
    """The size of a data set, which default priors follow. The defaults stand in without data."""

    capacity: float = 1.0
    slope: float = -5e-4  # for each cycle, over the whole record
    scatter: float = 2e-3  # of a change over one cycle
    jump: float = 0.02  # a typical size, at a rest
    step: float = 1.0  # cycles between readings
    phase: float = 50.0  # cycles between rests
    rests: bool = True


class Specification:
    """`scalars` are the unknowns, by name. With no rests, it has of theirs only the Fixed."""

    def __init__(self, scales: Scales, drift_by_cell: bool, chosen: Mapping[str, Prior]) -> None:
        self.scales, self.floor, jump = scales, FLOOR * scales.capacity, scales.jump
        fade = abs(scales.slope) + jump / scales.phase * scales.rests + scales.scatter / 10
        decay, recovery = 1.5 / math.sqrt(scales.step * scales.phase), Normal(jump / 2, 1.5 * jump)
        table = {
            "drift": ("change in capacity for each cycle", Normal(scales.slope, 5 * fade), REAL),
            "diffusion": ("its sd, per root cycle", around(scales.scatter, 1.0), POSITIVE),
            "decay": ("rate at which a recovery fades, per cycle", around(decay, 1.2), POSITIVE),
            "recovery_mean": ("what a rest gives back for a while", recovery, REAL),
            "recovery_sd": ("its sd between rests", around(jump / 2, 0.8), POSITIVE),
            "shift_mean": ("what a rest changes for good", Normal(0, jump), REAL),
            "shift_sd": ("its sd between rests", around(jump / 4, 0.8), POSITIVE),
        }
        if drift_by_cell:
            table["drift_sd"] = ("sd of the drift between cells", around(fade / 4, 1.0), POSITIVE)
        book, self.scalars = PriorBook(chosen, NAMES[:3]), {}
        self.priors, self.meanings = book.priors, book.meanings
        for name, (meaning, default, allowed) in table.items():
            if name in ("recovery_sd", "shift_sd") and chosen.get(name) == Fixed(0):
                allowed = Link(-1.0)  # every rest is then alike, as in the paper's first example
            scalar = book.scalar(name, meaning, default, allowed)
            if scales.rests or name not in OF_RESTS or scalar.fixed:
                self.scalars[name] = scalar
        book.close()
        medians = {name: scalar.quantile(0.5) for name, scalar in self.scalars.items()}
        self.medians = np.array([(NO_REGENERATION | medians)[name] for name in NAMES])  # a row

    @property
    def free(self) -> list[str]:
        return [name for name, scalar in self.scalars.items() if not scalar.fixed]

    @property
    def regenerates(self) -> bool:
        """Whether it can say what a rest would do."""
        return set(OF_RESTS) <= set(self.scalars)

    def rows(self, draws: Mapping[str, Array], count: int, cell: int | None = None) -> Array:
        """`draws` are on the first axis. With a `cell`, the drift is that cell's own."""
        rows = np.tile(self.medians, (count, 1))
        for k, name in enumerate(NAMES):
            if name in draws:
                rows[:, k] = draws[name]
        if cell is not None and "cell_drift" in draws:
            rows[:, DRIFT] = draws["cell_drift"][:, cell]
        return rows


def as_row(params: Mapping[str, float], defaults: Mapping[str, float]) -> Array:
    """The user's values, checked. One that has no default must be given."""
    if not isinstance(params, Mapping):
        raise OptionError(
            f"params must be a dict with the names {', '.join(NAMES)}; got {params!r}."
        )
    for name in params:
        if name not in NAMES:
            raise unknown("name in params", name, NAMES)
    values = {**defaults, **params}
    if missing := [name for name in NAMES if name not in values]:
        raise OptionError(f"params has no value for {', '.join(missing)}. Add them.")

    def checked(name: str) -> float:
        if name.endswith("_sd") and values[name] == 0:
            return 0.0
        return check_between(
            name, values[name], -math.inf if NAMES.index(name) in MEANS else 0, math.inf
        )

    return np.array([checked(name) for name in NAMES])
