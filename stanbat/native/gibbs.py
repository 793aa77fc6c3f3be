"""Gibbs sampling of a hierarchy, run again for longer when the diagnostics ask for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.clock import SAMPLING
from stanbat.core.covariance import Covariance
from stanbat.core.errors import EngineError, OptionError, check_choice
from stanbat.core.links import Array
from stanbat.core.priors import Scalar
from stanbat.core.progress import progress_bar
from stanbat.core.reruns import TOO_DEAR, Budget, Next, Rerun, futile, last_run
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.native import _kernels, convert, mixing

OPTIONS = ("scheme", "thin", "cores")
SCHEMES = ("collapsed", "paper")
WARMUP, DRAWS = 1000, 1000
_LUCK = 1.5  # by which a low ESS may be underrated, or a longer warm-up may raise it
_CEILING = 1.5e9  # for a further run, in sweeps times `Problem.work`


@dataclass(frozen=True)
class Draws:
    """Arrays with a row for each draw, chain after chain; or one starting point."""

    trend: Array  # [term, parameter], on the links
    sds: Array
    partial: Array  # atanh of the partial correlations
    theta: Array  # [group, parameter], on the links
    noise: Array  # as the kernel's observations lay it out
    scales: Array = field(default_factory=lambda: np.empty(0))  # the pools' free ones, on links


@dataclass(frozen=True)
class Problem:
    """A hierarchy with its data, as a model family hands it over."""

    design: Array  # [group, term]
    trend: list[Scalar]  # [term, parameter], flat
    covariance: Covariance
    data: _kernels.Observations
    start: Callable[[np.random.Generator, float], Draws]  # given a spread
    posterior: Callable[[Draws, int], xr.Dataset]  # given the number of chains
    paper_scheme: str
    thin: int
    work: int  # about how many observations a sweep costs
    pools: Sequence[int] = ()  # for each term, or -1. A pooled term's trend is over its scale
    scales: Sequence[Scalar] = ()  # [pool, parameter], flat


@dataclass(frozen=True)
class Job:
    chains: int
    seed: int
    warmup: int
    draws: int
    thin: int
    scheme: str = SCHEMES[0]
    cores: int = 1

    @property
    def sweeps(self) -> int:
        return self.chains * (self.warmup + self.draws * self.thin)


def check_options(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Job` that the user set. Call it before any slow preparation."""
    chosen = {name: value for name, value in options.items() if value is not None}
    check_choice("scheme", chosen.get("scheme", SCHEMES[0]), SCHEMES)
    return chosen | {name: int(chosen[name]) for name in chosen.keys() - {"scheme"}}


def run(problem: Problem, job: Job, label: str, progress: bool) -> tuple[Draws, Array]:
    """The draws, and the share of proposals accepted as `[chain, draw]`."""
    covariance = problem.covariance
    hierarchy = _kernels.Hierarchy(
        problem.design,
        [convert.scalar(scalar) for scalar in problem.trend],
        [convert.scalar(scalar) for scalar in covariance.spreads],
        covariance.concentration,
        covariance.wishart,
        problem.pools,
        [convert.scalar(scalar) for scalar in problem.scales],
    )
    free = np.array([not scalar.fixed for scalar in problem.trend])

    def line_of(s: Draws) -> list[float]:
        return [*s.trend.ravel()[free], *np.log(s.sds[covariance.free]), *s.partial, *s.scales]

    def attempt(spread: float) -> tuple[Array, Array, Array, Array]:
        streams = (stream(job.seed, "start", str(chain)) for chain in range(job.chains))
        starts = [problem.start(rng, spread) for rng in streams]
        with progress_bar(label, job.sweeps, progress) as advance:
            return _kernels.gibbs(
                hierarchy,
                problem.data,
                np.array([line_of(s) for s in starts]),
                np.array([s.theta for s in starts]),
                np.array([s.noise for s in starts]),
                convert.seeds(job.seed, "gibbs", job.chains),
                problem.paper_scheme if job.scheme == "paper" else job.scheme,
                job.warmup,
                job.draws,
                job.thin,
                job.cores,
                advance,
            )

    try:
        try:
            *arrays, acceptance = attempt(1.0)
        except _kernels.NumericalError:  # chains start apart, or else together
            *arrays, acceptance = attempt(0.01)
    except _kernels.NumericalError as error:
        raise EngineError(
            f"Gibbs sampling failed: {error}. Check that the priors suit the data's units."
        ) from None
    except MemoryError:
        raise OptionError(
            f"There is no memory for {job.chains} chains of {job.draws:,} draws. Keep fewer draws; "
            "thin= runs a longer chain in the same space."
        ) from None

    count = job.chains * job.draws
    line, theta, noise = (array.reshape(count, *array.shape[2:]) for array in arrays)
    trend = np.empty((count, len(free)))
    trend[:, free] = line[:, : free.sum()]
    trend[:, ~free] = [s.link.to_line(s.quantile(0.5)) for s in problem.trend if s.fixed]
    by_term = trend.reshape(count, problem.design.shape[1], -1)
    sds = np.tile([s.quantile(0.5) for s in covariance.spreads], (count, 1))
    ends = np.cumsum([len(covariance.free), len(covariance.beta_shape)])
    log_sds, partials, scales = np.split(line[:, free.sum() :], ends, axis=1)
    sds[:, covariance.free] = np.exp(log_sds)
    return Draws(by_term, sds, partials, theta, noise, scales), acceptance


def _longer(job: Job, ess: float, r_hat: float, sweeps: float) -> Job | str:
    """The longest run within `sweeps`, since there is no room for two and R-hat needs spare ESS."""
    each = sweeps / job.chains
    thin = int((each - 2 * job.warmup) // job.draws)
    if why := futile(ess, r_hat, thin / job.thin, _LUCK):
        return why
    if thin < 2 * job.thin:
        return TOO_DEAR
    return replace(job, thin=thin, warmup=2 * job.warmup, seed=job.seed + 1)


def sample(
    problem: Problem, sampling: Sampling, label: str = SAMPLING, budget: Budget | None = None
) -> Run:
    """A user who sets draws, warmup or thin, or the paper's scheme, gets exactly that run."""
    budget = budget or Budget()
    chosen = check_options(sampling.options)
    plain = chosen.get("scheme") == "paper"
    automatic = not (sampling.draws or sampling.warmup or "thin" in chosen or plain)
    job = Job(
        sampling.chains,
        int(stream(sampling.seed, "gibbs").integers(2**62)),
        sampling.warmup or WARMUP,
        sampling.draws or DRAWS,
        **{"thin": 1 if plain else problem.thin, "cores": sampling.cores, **chosen},
    )

    def attempt(job: Job, notes: list[str], label: str) -> tuple[Run, Next]:
        draws, acceptance = run(problem, job, label, sampling.progress)
        budget.spend(job.sweeps * problem.work)
        posterior = problem.posterior(draws, job.chains)
        ess, r_hat = mixing.worst(posterior, job.cores)
        passed = ess >= diagnostics.MIN_ESS and r_hat <= diagnostics.MAX_RHAT
        stats = xr.Dataset({"acceptance_rate": (("chain", "draw"), acceptance)})
        settings = {name: getattr(job, name) for name in ("scheme", "thin", "warmup")}
        clear = passed and mixing.clearly_mixed(ess, r_hat)
        found = Run(posterior, stats, settings, notes, passed=clear and job.chains > 1)
        if passed or not automatic:
            return found, None
        longer = _longer(job, ess, r_hat, min(budget.left, _CEILING) / problem.work)
        if isinstance(longer, str):
            return found, longer
        note = (
            f"A run with R-hat {r_hat:.3f} and ESS {ess:.0f} was replaced by one with "
            f"{longer.draws * longer.thin:,} sweeps a chain."
        )
        return found, Rerun(partial(attempt, longer, [*notes, note]), longer.sweeps * problem.work)

    return last_run(partial(attempt, job, []), budget, label)
