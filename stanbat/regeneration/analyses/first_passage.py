"""One cell's remaining life, from where it now stands."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stanbat.core.errors import EngineError, check_choice
from stanbat.core.links import Array
from stanbat.core.sampling import usable_cores
from stanbat.core.thinning import evenly
from stanbat.native import _kernels
from stanbat.regeneration.analyses import approximate_density

_PATHS = 400_000  # their distribution is within 0.002 of the true one, 9 times in 10
_PAPER_ROWS = 200


def _quiet(steps: int) -> None:
    """For work too short to show."""


@dataclass(frozen=True)
class FirstPassage:
    """Each of `rows` has its transient's mean and sd, and its own schedule unless all share one."""

    rows: Array
    margin: float
    transient: Array
    transient_sd: Array
    schedules: Array

    def draw(self, horizon: float, repeats: int, rng: np.random.Generator) -> Array:
        """`[repeat, row]`, in cycles from now; inf beyond `horizon`."""
        transient = self.transient + self.transient_sd * rng.standard_normal(len(self.rows))
        seed = rng.integers(2**32, size=4).tolist()
        case = self.rows, self.margin, transient, self.schedules
        try:
            return _kernels.passage_draws(*case, horizon, repeats, seed, usable_cores(), _quiet)
        except _kernels.NumericalError as error:
            raise EngineError(
                f"The forecast failed: {error}. Check the parameters' units."
            ) from None

    def _by_quadrature(self, times: Array) -> list[Array]:
        rests, transient = self.schedules[0], (self.transient[0], self.transient_sd[0])
        total, density, by_jump = _kernels.passage_distribution(
            list(self.rows[0]), self.margin, *transient, rests, times, _quiet
        )
        jumps = np.append(0, np.cumsum(by_jump))[np.searchsorted(rests, times, side="right")]
        return [np.array(total), np.array(density), jumps]

    def _by_paths(self, times: Array, rng: np.random.Generator) -> list[Array]:
        """Ten rounds, so that each row meets many transients. The density is a difference."""
        count, horizon = len(self.rows), 1.2 * times[-1] + 1
        lives = np.vstack([self.draw(horizon, -(-_PATHS // (10 * count)), rng) for _ in range(10)])
        rests = np.broadcast_to(self.schedules, (count, self.schedules.shape[1]))
        jumped = np.transpose(
            [np.isin(own, rest) for own, rest in zip(lives.T, rests, strict=True)]
        )
        by_jump, between = np.sort(lives[jumped]), np.sort(lives[~jumped])

        def share(ended: Array, at: Array) -> Array:
            return np.asarray(np.searchsorted(ended, at, side="right") / lives.size)

        inside = between[between <= horizon]
        reach = min(inside.std() / 30 if len(inside) > 1 else 1, horizon - times[-1]) + 1e-9
        early = np.maximum(times - reach, 0)
        density = (share(between, times + reach) - share(between, early)) / (times + reach - early)
        return [share(between, times) + share(by_jump, times), density, share(by_jump, times)]

    def _as_in_the_paper(self, times: Array) -> list[Array]:
        picks = evenly(len(self.rows), 1 if self._is_one_case() else _PAPER_ROWS)
        found = []
        for i in picks:
            transient = float(self.transient[i]), float(self.transient_sd[i])
            rests = self.schedules[i % len(self.schedules)]
            case = self.rows[i], self.margin, transient, rests, times
            found.append(
                [approximate_density.distribution(*case), approximate_density.density(*case)]
            )
        return [*np.mean(found, axis=0), np.zeros(len(times))]

    def _is_one_case(self) -> bool:
        return len(self.schedules) == 1 and bool((self.rows == self.rows[0]).all())

    def distribution(self, cycles: Array, method: str, rng: np.random.Generator) -> xr.Dataset:
        check_choice("method", method, ("exact", "paper"))
        times, back = np.unique(cycles.astype(float), return_inverse=True)
        found, how = None, "quadrature"
        if method == "paper":
            found, how = self._as_in_the_paper(times), "the paper's approximation"
        elif self._is_one_case():
            with suppress(_kernels.NumericalError):  # the grid would be too fine
                found = self._by_quadrature(times)
        if found is None:
            found, how = self._by_paths(times, rng), "exact paths"
        names = ("distribution", "density", "by_jump")
        variables = {
            name: ("remaining", values[back]) for name, values in zip(names, found, strict=True)
        }
        return xr.Dataset(variables, {"remaining": cycles}, {"computed_by": how})
