"""RJMCMC for each equation, with more sweeps or with tempering if it falls short."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from stanbat.core.clock import keep_time
from stanbat.core.diagnostics import MAX_RHAT, MIN_ESS
from stanbat.core.errors import EngineError, OptionError, check_count
from stanbat.core.links import Array
from stanbat.core.priors import Fixed, arguments
from stanbat.core.progress import Advance, progress_bar
from stanbat.core.reruns import TOO_DEAR, Budget, Next, Rerun, last_run
from stanbat.core.sampling import Run, Sampling
from stanbat.dynamics.data.design import Design
from stanbat.dynamics.inference import starting_values
from stanbat.dynamics.specification import limits
from stanbat.dynamics.specification.priors import EquationPriors
from stanbat.native import _kernels, convert, mixing

OPTIONS = ("thin", "temperatures", "swaps", "cores")
WARMUP, DRAWS = 250, 4000
_MOST_TEMPERATURES = 64
_ROOMY, _MOST_VALUES = 25_000_000, 500_000_000  # coefficients drawn, by default and at all
_SCOUT = (12, 4)  # warm-up and draws of the runs that choose the starts
_TEMPERATURES = 6
_SLOW = 30  # sweeps a draw, beyond which tempering pays
_PILOTS, _PILOT_PARTS = 3, 8  # at most so many, each that many times shorter than the run
_CEILING = 60.0  # for one run of all equations, in nominal CPU seconds
_DRIFT = 1.05  # by which a rerun's models may cost more than those before
_OUT_OF_REACH = 100  # a shortfall that leaves a run three times as long outside the limits
_STATISTICS = ("lp", "acceptance_rate", "exchange_rate")


def check(sampling: Sampling) -> None:
    given = sampling.options
    if given.get("temperatures") is not None:
        check_count("temperatures", given["temperatures"], 1, _MOST_TEMPERATURES)
    if not isinstance(given.get("swaps", True), bool):
        raise OptionError(f"swaps must be True or False; got {given['swaps']!r}.")


def draws_for(sampling: Sampling, coefficients: int) -> int:
    """For each chain. A large library gets fewer by default."""
    each = sampling.chains * coefficients
    draws = sampling.draws or int(np.clip(_ROOMY // each, 1000, DRAWS))
    if draws * each > _MOST_VALUES:
        raise OptionError(
            f"{draws:,} draws of {coefficients:,} coefficients in each chain would take "
            f"{8e-9 * draws * each:.0f} GB. Use a smaller library, or fewer draws."
        )
    return draws


class _Effort(NamedTuple):
    warmup: int
    draws: int
    thin: int = 1
    temperatures: int = 1

    @property
    def sweeps(self) -> int:
        """For each draw."""
        return self.thin * self.temperatures

    @property
    def length(self) -> int:
        return self.warmup + self.draws


def _harder(
    effort: _Effort, shortfall: float, affordable: float, sampling: Sampling
) -> _Effort | None:
    """The next effort, if a useful one takes no more than `affordable` sweeps a draw."""
    thin, temperatures = math.ceil(1.5 * shortfall * effort.thin), effort.temperatures
    free = sampling.options.get("temperatures") is None
    if free and temperatures == 1 and thin > _SLOW and affordable >= _TEMPERATURES:
        return _Effort(*effort[:2], min(2, int(affordable / _TEMPERATURES)), _TEMPERATURES)
    thin = min(thin, int(affordable / temperatures))
    return effort._replace(thin=thin) if thin > 1.3 * effort.thin else None


class _Chains:
    """One equation, in units where each coefficient's prior sd and the target's rms are 1."""

    def __init__(
        self, design: Design, index: int, equation: EquationPriors, sampling: Sampling
    ) -> None:
        self.equation, self.sampling, self.rows = equation, sampling, design.rows
        self.unit, self.chosen = design.scales.target_rms, equation.sampled
        self.held = np.where(equation.sds == 0, equation.means, 0)
        self.sds = equation.sds[self.chosen]
        columns = np.ascontiguousarray(design.terms[self.chosen] * (self.sds / self.unit)[:, None])
        if not np.abs(columns).max(initial=0) < 1e60:
            raise OptionError(
                f"The coefficients' prior is far too wide for {equation.name!r}. Use scale='rms' "
                "and the default coefficient_variance."
            )
        target = (design.target - self.held @ design.terms) / self.unit
        means = equation.means[self.chosen] / self.sds
        self.kernel = _kernels.Regression(columns, target, means, columns @ columns.T)
        self.height, self.index = len(target), index
        first = starting_values.scattered(len(self.sds), self.rows, sampling.seed, str(index))
        first += starting_values.stepwise(columns, target, self.rows)
        scouts, count = self.run(first, "scout", _Effort(*_SCOUT), keep_time), len(self.sds)
        included, density = scouts[..., :count] != 0, scouts[..., count + 1]
        self.starts = starting_values.after_scouting(included, density, sampling.chains)

    def run(self, first: list[list[int]], purpose: str, effort: _Effort, advance: Advance) -> Array:
        noise = [float(value) for value in arguments(self.equation.noise)]
        noise[-1] /= self.unit**2
        shape, scale, fixed = (0, 0, *noise) if type(self.equation.noise) is Fixed else (*noise, 0)
        sampling = self.sampling
        try:
            return self.kernel.jumps(
                self.rows,
                self.equation.log_odds[self.chosen],
                self.equation.by_size,
                shape,
                scale,
                fixed,
                first,
                convert.seeds(sampling.seed, f"{purpose} {self.index}", len(first)),
                *effort,
                sampling.options.get("swaps", True),
                sampling.cores,
                advance,
            )
        except _kernels.NumericalError as error:
            raise EngineError(
                f"Sampling the equation for {self.equation.name!r} broke down: {error}. Use the "
                "default priors and scale='rms', which suit any units."
            ) from error

    def shortfall(self, output: Array, count: int) -> tuple[float, bool]:
        """How many times longer it should be for a run of `count` draws, and whether it passes."""
        included = output[..., : len(self.sds)] != 0
        gap, error = (e.max(initial=0) for e in limits.inclusion_errors(included))
        aim = np.clip(50 / count, limits.MAX_ERROR / 4, limits.MAX_ERROR)
        watched = np.flatnonzero(included.mean(axis=(0, 1)) > limits.LIKELY).tolist()
        watched += [len(self.sds)] * (type(self.equation.noise) is not Fixed)
        ess, r_hat = math.inf, 1.0
        if watched:
            draws = xr.Dataset({"x": (("chain", "draw", "x_"), output[..., watched])})
            ess, r_hat = mixing.worst(draws, 1)
        checked = (
            (error / limits.MAX_ERROR) ** 2,
            (gap / limits.MAX_GAP) ** 2,
            1.1 * MIN_ESS / max(ess, 1),
            1.1 * (r_hat - 1) / (MAX_RHAT - 1),
        )
        wanted = max(*checked, (error / aim) ** 2, (gap / aim / 12) ** 2)
        return min(wanted, 1000), max(checked) <= 1 and len(output) > 1

    def sweep_seconds(self, output: Array) -> float:
        """A nominal cost, counted from the sizes of the models visited. It depends on no clock."""
        size = (output[..., : len(self.sds)] != 0).sum(axis=2).mean() + 3
        height = self.height + size
        return float(1e-9 * (len(self.sds) * (100 + size**2 + height / 3) + 2 * size**2 * height))

    def piloted(self, effort: _Effort, ceiling: float) -> tuple[_Effort, float]:
        """The effort that short runs call for, where a rerun might not suffice, and their cost."""
        chains, spent = len(self.starts), 0.0
        for number in range(_PILOTS):
            short = effort._replace(warmup=effort.warmup // 4, draws=effort.draws // _PILOT_PARTS)
            output = self.run(self.starts, f"pilot {number}", short, keep_time)
            seconds = chains * self.sweep_seconds(output)
            spent += seconds * short.length * short.sweeps
            shortfall = self.shortfall(output, chains * effort.draws)[0] / _PILOT_PARTS
            harder = _harder(effort, shortfall, ceiling / (seconds * effort.length), self.sampling)
            if shortfall < 1.5 or harder is None:
                break
            effort = harder
        return effort, spent


def sample(
    designs: Sequence[Design],
    terms: Sequence[str],
    equations: Sequence[EquationPriors],
    sampling: Sampling,
) -> Run:
    options, chains, names = sampling.options, sampling.chains, [e.name for e in equations]
    warmup, draws = sampling.warmup or WARMUP, draws_for(sampling, len(terms) * len(names))
    first = _Effort(warmup, draws, *(int(options.get(k) or 1) for k in ("thin", "temperatures")))
    patient = options.get("thin") is None and chains > 1 and chains * draws >= 4 * MIN_ESS
    coefficients = np.zeros((chains, draws, len(terms), len(names)))
    extras = np.empty((1 + len(_STATISTICS), chains, draws, len(names)))
    efforts, passed = [first] * len(names), [False] * len(names)
    budget, ceiling, repeated = Budget(), _CEILING / len(names), set[int]()

    def attempt(waiting: dict[int, _Effort | None], label: str) -> tuple[Run, Next]:
        short = {}  # by how much an equation falls short, and the cost of a sweep for each draw
        total = len(waiting) * chains * first.length
        with progress_bar(label, total, sampling.progress) as advance:
            for i, effort in waiting.items():
                one = _Chains(designs[i], i, equations[i], sampling)
                if effort is None:
                    effort, spent = one.piloted(first, ceiling) if patient else (first, 0)
                    budget.spend(spent)
                else:
                    repeated.add(i)
                output, count = one.run(one.starts, "rjmcmc", effort, advance), len(one.sds)
                coefficients[..., i] = one.held
                coefficients[:, :, one.chosen, i] = output[..., :count] * one.sds
                extras[..., i] = np.moveaxis(output[..., count:], 2, 0)
                efforts[i], each = effort, chains * effort.length * one.sweep_seconds(output)
                budget.spend(each * effort.sweeps)
                shortfall, passed[i] = one.shortfall(output, chains * draws)
                if patient and shortfall > 1:
                    short[i] = shortfall, each
        return so_far(), following(short)

    def following(short: dict[int, tuple[float, float]]) -> Next:
        """Equations that fail their checks have the first claim on the budget."""
        again: dict[int, _Effort | None] = {}
        work = 0.0
        for i in sorted(short, key=lambda i: passed[i]):
            shortfall, each = short[i]
            affordable = min(budget.left - work, ceiling) / (_DRIFT * each)
            harder = _harder(efforts[i], shortfall, affordable, sampling)
            if harder and (
                shortfall < _OUT_OF_REACH or harder.temperatures > efforts[i].temperatures
            ):
                again[i], work = harder, work + each * harder.sweeps
        if again:
            return Rerun(partial(attempt, again), work)
        return None if all(passed) or not patient else TOO_DEAR

    def so_far() -> Run:
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), "equation": names}
        dims, units = tuple(coords), [design.scales.target_rms for design in designs]
        posterior = {
            "coefficient": (("chain", "draw", "term", "equation"), coefficients),
            "noise_sd": (dims, np.sqrt(extras[0]) * units),
        }
        stats = {name: (dims, values) for name, values in zip(_STATISTICS, extras[1:], strict=True)}
        settings = {
            "warmup": warmup,
            "thin": max(effort.thin for effort in efforts),
            "temperatures": max(effort.temperatures for effort in efforts),
        }
        notes = [
            f"The equation for {name} was run again, for surer probabilities, with "
            f"thin={effort.thin} and temperatures={effort.temperatures}."
            for i, (name, effort) in enumerate(zip(names, efforts, strict=True))
            if i in repeated
        ]
        return Run(
            xr.Dataset(posterior, coords | {"term": list(terms)}),
            xr.Dataset(stats, coords),
            settings,
            notes,
            all(passed),
        )

    return last_run(partial(attempt, dict.fromkeys(range(len(names)))), budget)
