"""NUTS on either engine, run again with more care when the diagnostics ask for it."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.clock import SAMPLING
from stanbat.core.errors import EngineError, check_between, check_choice, check_count
from stanbat.core.links import Array
from stanbat.core.reruns import TOO_DEAR, Budget, Next, Rerun, Trial, futile, last_run, not_started
from stanbat.core.sampling import Run, Sampling
from stanbat.core.seeds import stream
from stanbat.native import mixing
from stanbat.stan import cmdstan, embedded, installation
from stanbat.stan.job import STATS, Job, Output

OPTIONS = ("engine", "target_accept", "max_depth", "cores")
WARMUP, DRAWS = 400, 1000
_ENGINES = {"embedded": embedded, "cmdstan": cmdstan}
_SCOUT, _SCOUT_DEPTH = 100, 6
_SETTLING = 20  # iterations from the starts, where the step size is known
_SPREAD = 0.7  # of the starting points, in posterior sds
_USUAL, _CAREFUL = 0.8, 0.95
_NORMAL_STEP = 1.35  # times dimensions**-0.25; a standard Normal allows about 1.6
_SMALLER_STEPS = 1.5  # about how many times more it takes, when target_accept is raised
_HOPE = 4  # how many times the ESS may grow by better coordinates and smaller steps
_LOOK = 25  # draws after a warm-up, which show what an iteration costs
_GLANCE = 20  # warm-up and draws of a scout that has no coordinates to refine
_DRIFT = 1.15  # by which a whole run's iterations may cost more than its first few
_CEILING = 4e9  # for a further run, in leapfrog steps times `Program.work`
_WARMING = "Warming up"
_NO_STANLI = (
    "The embedded engine needs the package stanli, which is not installed: it has no build for "
    "Windows on ARM, musl or a glibc before 2.28. A method other than NUTS, such as "
    "method='gibbs', needs no Stan engine."
)
_HOPELESS = not_started(
    "most trees reach the maximum depth even after a whole warm-up, so it would take very long and "
    "fail. These draws are from a short trial. Try another method or a simpler model, or set "
    "max_depth to run in full."
)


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
    standardised: bool = False  # its coordinates aim at a standard Normal, with no rare corners

    def plain_data(self) -> dict[str, Any]:
        """What the program declares, as numbers and lists that JSON can hold."""
        declared = re.findall(r"(\w+);", re.findall(r"^data {.*?^}", self.code, re.M | re.S)[0])
        return {
            name: np.asarray(self.data[name]).tolist() for name in self.data if name in declared
        }


def choose_engine(name: str) -> str:
    check_choice("engine", name, ("auto", *_ENGINES))
    if name != "embedded":
        try:
            installation.find()
            return "cmdstan"
        except EngineError as error:
            if not embedded.installed():
                raise EngineError(f"{error} {_NO_STANLI}") from None
            if name == "cmdstan":
                otherwise = "Or pass engine='embedded', which needs no set-up."
                raise EngineError(f"{error} {otherwise}") from None
    if not embedded.installed():
        raise EngineError(f"{_NO_STANLI} Otherwise use engine='cmdstan'.")
    return "embedded"


def _ready_engine(code: str, sampling: Sampling) -> tuple[str, list[str]]:
    """The engine, with the program compiled. A CmdStan that cannot compile is not a usable one."""
    asked = sampling.options.get("engine", "auto")
    engine = choose_engine(asked)
    if engine == "cmdstan" and asked == "auto" and embedded.installed():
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


def _work(job: Job, output: Output, program: Program) -> float:
    """The engines count gradients only for the draws that are kept, so those stand for the rest."""
    return job.iterations * float(output["n_leapfrog__"].mean()) * program.work


def _saturated(output: Output, job: Job) -> float:
    return float((output["treedepth__"] >= job.max_depth).mean())


def _more_careful(job: Job, figures: dict[str, float], iterations: float) -> Job | str | None:
    """A run that should mend what failed, or why there is none. `iterations` are affordable."""
    ess, r_hat = min(figures["ess_bulk"], figures["ess_tail"]), figures["r_hat"]
    mixed = ess >= diagnostics.MIN_ESS and r_hat <= diagnostics.MAX_RHAT
    if mixed and not figures["divergences"]:
        return None
    if figures["at_max_depth"] > diagnostics.MAX_SATURATED * len(job.inits) * job.draws:
        return not_started("its trees would reach the maximum depth too.")
    if why := futile(ess, r_hat, iterations / job.iterations, _HOPE):
        return why
    longer = 1 if mixed else max(math.ceil(1.5 * diagnostics.MIN_ESS / max(ess, 1)), 2)
    if figures["divergences"]:
        job = replace(job, target_accept=round(1 - (1 - job.target_accept) / 5, 4))
    elif figures["ess_tail"] < figures["ess_bulk"] / 2 and job.target_accept < _CAREFUL:
        # Chains are sticking in a tail, where smaller steps do more good than a longer run.
        job, longer = replace(job, target_accept=_CAREFUL), 2
    return replace(job, thin=job.thin * longer)


def _run(job: Job, program: Program, engine: str, label: str, sampling: Sampling) -> Output:
    """Chains start apart, or together if one of them lands where the model is not finite."""

    def attempt(spread: float) -> Output:
        starts = [stream(job.seed, "start", str(chain)) for chain in range(len(job.inits))]
        ready = replace(job, data=program.data, inits=[program.start(r, spread) for r in starts])
        output: Output = _ENGINES[engine].sample(ready, label, sampling.progress)
        return output

    try:
        return attempt(_SPREAD)
    except EngineError as error:
        if "initial" not in str(error).lower():
            raise
    return attempt(0.01)


@dataclass(frozen=True)
class _Runs:
    """What the runs of one fit share."""

    engine: str
    sampling: Sampling
    budget: Budget
    seeds: Iterator[int]
    automatic: bool
    warmup: int  # of a run that adapts, after any scout

    def draw(self, job: Job, program: Program, label: str) -> Output:
        output = _run(job, program, self.engine, label, self.sampling)
        self.budget.spend(_work(job, output, program))
        return output

    def judged(
        self, job: Job, program: Program, output: Output, notes: list[str], scouted: int
    ) -> tuple[Run, dict[str, float]]:
        posterior, stats = program.posterior(output), _sample_stats(output, job)
        table = mixing.table(posterior, job.parallel_chains)
        found = diagnostics.diagnose_draws(table, stats, self.sampling.chains)
        settings = {name: getattr(job, name) for name in ("thin", "target_accept", "max_depth")}
        settings |= {"warmup": scouted + job.warmup}
        settings |= {"engine": self.engine, "engine_version": _ENGINES[self.engine].version()}
        return Run(posterior, stats, settings, notes, found.ok), found.figures

    def hopeless(self, job: Job, program: Program) -> bool:
        """Whether the run's own first chain, just after its warm-up, fills most of its trees."""
        first = replace(job, inits=job.inits[:1], draws=_LOOK)
        return _saturated(self.draw(first, program, _WARMING), job) > 0.5

    def attempt(self, job: Job, program: Program, notes: list[str], label: str) -> tuple[Run, Next]:
        output = self.draw(job, program, label)
        scouted = (self.sampling.warmup or WARMUP) - self.warmup
        run, figures = self.judged(job, program, output, notes, scouted)
        if run.passed or not self.automatic or "divergences" not in figures:
            return run, None
        each = _work(job, output, program) / job.iterations
        better = _more_careful(job, figures, min(self.budget.left, _CEILING) / each)
        if not isinstance(better, Job):
            return run, better
        if job.fixed_step:  # the scout promised too much
            careful = max(better.target_accept, program.target_accept)
            better = replace(better, target_accept=careful, fixed_step=None, warmup=self.warmup)
        smaller = better.target_accept > job.target_accept
        least = replace(better, thin=job.thin * (1 if smaller else 2))
        iterations = least.iterations + replace(better, draws=_LOOK, thin=1).iterations
        failure = (
            f"A run with R-hat {figures['r_hat']:.3f}, ESS {figures['ess_bulk']:.0f} and "
            f"{figures['divergences']} divergences"
        )
        program = program.refined(output) if program.refined else program
        better = replace(better, seed=next(self.seeds))
        plan = partial(self.priced, better, least.thin, program, notes, failure)
        return run, Trial(plan, iterations * each * (_SMALLER_STEPS if smaller else 1))

    def priced(
        self, job: Job, least_thin: int, program: Program, notes: list[str], failure: str
    ) -> Rerun | str:
        """The longest run up to `job` that is affordable. It repeats this trial's warm-up."""
        trial = replace(job, draws=_LOOK, thin=1)
        deepest = int(math.log2(self.budget.left / (trial.iterations * program.work)))
        depth = int(np.clip(deepest, 1, job.max_depth))  # so that the trial cannot overspend
        trial, job = replace(trial, max_depth=depth), replace(job, max_depth=depth)
        each = _work(trial, self.draw(trial, program, _WARMING), program) / trial.iterations
        affordable = min(self.budget.left, _CEILING) / (_DRIFT * each * len(job.inits))
        job = replace(job, thin=min(job.thin, int((affordable - job.warmup) // job.draws)))
        if job.thin < least_thin:
            return TOO_DEAR
        note = (
            f"{failure} was replaced by one with target_accept={job.target_accept} and "
            f"{job.draws * job.thin} iterations a chain."
        )
        return Rerun(partial(self.attempt, job, program, [*notes, note]), job.iterations * each)


def sample(
    program: Program, sampling: Sampling, label: str = SAMPLING, budget: Budget | None = None
) -> Run:
    """A user who sets draws, warmup or target_accept gets exactly that run, and no other."""
    chosen = check_options(sampling.options)
    engine, notes = _ready_engine(program.code, sampling)
    automatic = sampling.draws is None and sampling.warmup is None and "target_accept" not in chosen
    rng = stream(sampling.seed, "nuts")
    seeds = (int(rng.integers(1, 2**31 - 1)) for _ in itertools.count())
    warmup = sampling.warmup or WARMUP
    refine = program.refined if warmup >= WARMUP else None  # enough to spend a part on coordinates
    rest = warmup - 2 * _SCOUT * bool(refine)
    runs = _Runs(engine, sampling, budget or Budget(), seeds, automatic, rest)
    job = Job(
        program.code,
        program.data,
        inits=[{}] * sampling.chains,
        keep=program.keep,
        seed=next(seeds),
        warmup=warmup,
        draws=sampling.draws or DRAWS,
        **{"target_accept": program.target_accept, **chosen},
    )
    wary = automatic and "max_depth" not in chosen

    def first(job: Job, label: str) -> tuple[Run, Next]:
        if not (refine or wary):
            return runs.attempt(job, program, notes, label)
        length, depth = _SCOUT if refine else _GLANCE, min(job.max_depth, _SCOUT_DEPTH)
        scout = replace(job, warmup=length, draws=length, target_accept=_USUAL, max_depth=depth)
        output, refined = runs.draw(scout, program, _WARMING), program
        if refine:
            refined, job = refine(output), replace(job, warmup=rest, seed=next(seeds))
            if automatic and refined.standardised and _nearly_normal(output, refined):
                # Nothing is left to learn. So short a warm-up errs towards small steps.
                step = float(output["stepsize__"].max())
                job = replace(job, target_accept=_USUAL, fixed_step=step, warmup=_SETTLING)
        if wary and _saturated(output, scout) > 0.5 and runs.hopeless(job, refined):
            return runs.judged(scout, program, output, notes, 0)[0], _HOPELESS
        return runs.attempt(job, refined, notes, label)

    return last_run(partial(first, job), runs.budget, label)
