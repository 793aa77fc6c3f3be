"""NUTS on either engine, run again with more care when the diagnostics ask for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.clock import SAMPLING
from stanbat.core.errors import EngineError, check_between, check_choice, check_count
from stanbat.core.links import Array
from stanbat.core.reruns import Rerun, last_run
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.native import mixing
from stanbat.stan import cmdstan, embedded, installation
from stanbat.stan.job import STATS, Job, Output

OPTIONS = ("engine", "target_accept", "max_depth", "cores")
WARMUP, DRAWS = 400, 1000
_ENGINES = {"embedded": embedded, "cmdstan": cmdstan}
_ATTEMPTS = 5
_SCOUT, _SCOUT_DEPTH = 100, 6
_SETTLING = 20  # iterations from the starts, where the step size is known
_SPREAD = 0.7  # of the starting points, in posterior sds
_USUAL, _CAREFUL = 0.8, 0.95
_NORMAL_STEP = 1.35  # times dimensions**-0.25; a standard Normal allows about 1.6
_LOST_RHAT = 1.2  # from here on, better coordinates may help but a longer run will not
_SMALLER_STEPS = 1.5  # about how many times more it takes, when target_accept is raised
_BUDGET = 4e9  # for a further run, in leapfrog steps times `Program.work`


@dataclass(frozen=True)
class Program:
    """A Stan program with its data, as a model family hands it over."""

    code: str
    data: dict[str, Any]
    start: Callable[[np.random.Generator, float], dict[str, Array]]  # given a spread
    refined: Callable[[Output], Program] | None  # the same, in coordinates fitted to draws
    keep: list[str]
    posterior: Callable[[Output], xr.Dataset]
    work: int  # about how many observations one gradient costs
    target_accept: float = 0.8
    dense: bool = False
    standardised: bool = False  # its coordinates aim at a standard Normal, with no rare corners


def choose_engine(name: str) -> str:
    check_choice("engine", name, ("auto", *_ENGINES))
    if name != "embedded":
        try:
            installation.find()
            return "cmdstan"
        except EngineError:
            if name == "cmdstan":
                raise
    return "embedded"


def _ready_engine(code: str, sampling: Sampling) -> tuple[str, list[str]]:
    """The engine, with the program compiled. A CmdStan that cannot compile is not a usable one."""
    asked = sampling.options.get("engine", "auto")
    engine = choose_engine(asked)
    if engine == "cmdstan" and asked == "auto":
        try:
            cmdstan.fill_cache(code, sampling.progress)
        except EngineError:
            why = "CmdStan could not compile the model (engine='cmdstan' shows why)"
            return "embedded", [f"{why}, so the embedded engine was used."]
    return engine, []


def check_options(options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Job` that the user set. Call it before any slow preparation."""
    choose_engine(options.get("engine", "auto"))
    checks: dict[str, Callable[[Any], Any]] = {
        "target_accept": lambda value: check_between("target_accept", value, 0, 1),
        "max_depth": lambda value: check_count("max_depth", value, 1, 20),
        "cores": lambda value: check_count("cores", value, 1),
    }
    return {k: check(options[k]) for k, check in checks.items() if options.get(k) is not None}


def _sample_stats(output: Output, job: Job) -> xr.Dataset:
    stats = {name: output[column] for column, name in STATS.items()}
    stats |= {name: stats[name].astype(int) for name in ("tree_depth", "n_steps")}
    stats["diverging"] = stats["diverging"].astype(bool)
    stats["reached_max_treedepth"] = stats["tree_depth"] >= job.max_depth
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in stats.items()})


def _nearly_normal(scout: Output, program: Program) -> bool:
    """Whether the chains strode as they would on a standard Normal, which needs no added care."""
    dimensions = sum(np.size(part) for part in program.start(np.random.default_rng(0), 0).values())
    stride = np.median(scout["stepsize__"]) * dimensions**0.25
    return bool(stride > _NORMAL_STEP and not scout["divergent__"].any())


def _more_careful(job: Job, figures: dict[str, float], steps: float, work: int) -> Job | None:
    """A run that should mend what failed, unless nothing did or none is affordable."""
    shortfall = diagnostics.MIN_ESS / max(min(figures["ess_bulk"], figures["ess_tail"]), 1)
    longer = 1
    if shortfall <= 1 and figures["r_hat"] <= diagnostics.MAX_RHAT:
        if not figures["divergences"]:
            return None
    elif figures["r_hat"] < _LOST_RHAT:
        longer = min(max(math.ceil(1.5 * shortfall), 2), 6)
    if figures["divergences"]:
        job = replace(job, target_accept=round(1 - (1 - job.target_accept) / 5, 4))
        steps *= _SMALLER_STEPS
    elif figures["ess_tail"] < figures["ess_bulk"] / 2 and job.target_accept < _CAREFUL:
        # Chains are sticking in a tail, where smaller steps do more good than a longer run.
        job, steps, longer = (
            replace(job, target_accept=_CAREFUL),
            _SMALLER_STEPS * steps,
            min(longer, 2),
        )
    runs = (replace(job, thin=job.thin * times) for times in range(longer, min(longer, 2) - 1, -1))
    return next((run for run in runs if run.iterations * steps * work <= _BUDGET), None)


def _run(job: Job, program: Program, engine: str, label: str, sampling: Sampling) -> Output:
    """Chains start apart, or together if one of them lands where the model is not finite."""

    def attempt(spread: float) -> Output:
        starts = [stream(job.seed, "start", str(chain)) for chain in range(sampling.chains)]
        ready = replace(job, data=program.data, inits=[program.start(r, spread) for r in starts])
        output: Output = _ENGINES[engine].sample(ready, label, sampling.progress)
        return output

    try:
        return attempt(_SPREAD)
    except EngineError as error:
        if "initial" not in str(error).lower():
            raise
    return attempt(0.01)


def sample(program: Program, sampling: Sampling, label: str = SAMPLING) -> Run:
    """A user who sets draws, warmup or target_accept gets exactly that run, and no other."""
    chosen = check_options(sampling.options)
    engine, notes = _ready_engine(program.code, sampling)
    automatic = sampling.draws is None and sampling.warmup is None and "target_accept" not in chosen
    seeds = iter(stream(sampling.seed, "nuts").integers(1, 2**31 - 1, _ATTEMPTS + 1).tolist())
    warmup = sampling.warmup or WARMUP
    job = Job(
        program.code,
        program.data,
        inits=[{}] * sampling.chains,
        keep=program.keep,
        seed=next(seeds),
        warmup=warmup,
        draws=sampling.draws or DRAWS,
        metric="dense_e" if program.dense else "diag_e",
        **{"target_accept": program.target_accept, **chosen},
    )
    rest, scouted = warmup - 2 * _SCOUT, 0
    if program.refined and warmup >= WARMUP:  # enough to spend a part on better coordinates
        scout = replace(job, warmup=_SCOUT, draws=_SCOUT, target_accept=_USUAL, metric="diag_e")
        scout = replace(scout, max_depth=min(job.max_depth, _SCOUT_DEPTH))
        output = _run(scout, program, engine, "Warming up", sampling)
        program = program.refined(output)
        job, scouted = replace(job, warmup=rest, seed=next(seeds)), 2 * _SCOUT
        if automatic and program.standardised and _nearly_normal(output, program):
            # Nothing is left to learn. So short a warm-up errs towards small steps.
            step = float(output["stepsize__"].max())
            job = replace(job, target_accept=_USUAL, fixed_step=step, warmup=_SETTLING)

    def attempt(
        number: int, job: Job, program: Program, notes: list[str], label: str
    ) -> tuple[Run, Rerun | None]:
        output = _run(job, program, engine, label, sampling)
        posterior, stats = program.posterior(output), _sample_stats(output, job)
        table = mixing.table(posterior, job.parallel_chains)
        found = diagnostics.diagnose_draws(table, stats, sampling.chains)
        settings = {name: getattr(job, name) for name in ("thin", "target_accept", "max_depth")}
        settings |= {"warmup": scouted + job.warmup}
        settings |= {"engine": engine, "engine_version": _ENGINES[engine].version()}
        run, figures = Run(posterior, stats, settings, notes, found.ok), found.figures
        if found.ok or not automatic or number == _ATTEMPTS:
            return run, None
        better = _more_careful(job, figures, float(stats["n_steps"].median()), program.work)
        if better is None or (number > 1 and figures["r_hat"] >= _LOST_RHAT):
            return run, None
        if job.fixed_step:  # the scout promised too much
            careful = max(better.target_accept, program.target_accept)
            better = replace(better, target_accept=careful, fixed_step=None, warmup=rest)
        note = (
            f"A run with R-hat {figures['r_hat']:.3f}, ESS {figures['ess_bulk']:.0f} and "
            f"{figures['divergences']} divergences was replaced by one with target_accept="
            f"{better.target_accept} and {better.draws * better.thin} iterations a chain."
        )
        program = program.refined(output) if program.refined else program
        better = replace(better, seed=next(seeds))
        steps = _SMALLER_STEPS if better.target_accept > job.target_accept else 1
        again = partial(attempt, number + 1, better, program, [*notes, note])
        return run, Rerun(again, steps * better.iterations / job.iterations)

    return last_run(partial(attempt, 1, job, program, notes), label)
