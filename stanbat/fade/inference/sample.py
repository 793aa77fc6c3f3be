"""From a fade model's points to its draws: the pilot, any condensing, and the sampler."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from stanbat.core.clock import SAMPLING
from stanbat.core.errors import WARNING, warn_of
from stanbat.core.reruns import Budget, Next, Rerun, last_run
from stanbat.core.sampling import Run, Sampling
from stanbat.core.thinning import evenly
from stanbat.fade.data.points import Points
from stanbat.fade.inference import condense, gibbs_inputs, nuts_program, nuts_textbook
from stanbat.fade.inference.pilot.rounds import run_pilot
from stanbat.fade.inference.pilot.state import Pilot
from stanbat.fade.specification import draws
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.hierarchy import Specification
from stanbat.fade.specification.population import cell_parameters
from stanbat.native import gibbs
from stanbat.stan import nuts

_MOST_ERROR = 0.01  # in the log-likelihood of condensed points, at the posterior's draws
_MARGIN = 10  # by which the pilot must foresee less than that
_PILOT_POINTS = 32
_CHECKED = 16  # draws


def _condensed_pilot(
    spec: Specification, points: Points, design: Design, sizes: list[int], progress: bool
) -> Pilot:
    """On the fewest points that are as good as all, to judge by the pilot's own draws."""
    rough = condense.condense(points, max(n for n in sizes if n <= _PILOT_POINTS))
    pilot = run_pilot(spec, rough, design, progress)
    z = np.random.default_rng(0).standard_normal((_CHECKED, *pilot.theta.shape, 1))
    thetas = pilot.theta + 2 * (pilot.cell_root @ z)[..., 0]
    noise_sd = pilot.residual["noise_sd"] * np.exp(pilot.log_factor)
    for size in sizes:
        fewer = condense.condense(points, size)
        if _MARGIN * condense.error(spec, points, fewer, thetas, noise_sd) < _MOST_ERROR:
            return pilot.moved_to(fewer)
    return pilot.moved_to(points)


def _error_at_draws(spec: Specification, points: Points, fewer: Points, run: Run) -> float:
    """At evenly spaced draws, and at each cell's extremes in each nonlinear parameter."""
    values = draws.from_dataset(spec, run.posterior)
    count, cells = values[spec.varying[0].name].shape
    bent = [values[v.name] for v in spec.varying[spec.n_linear :]]
    rows = np.vstack(
        [np.tile(evenly(count, _CHECKED)[:, None], cells)]
        + [extreme(part, axis=0) for part in bent for extreme in (np.argmin, np.argmax)]
    )
    own = {v.name: values[v.name][rows, np.arange(cells)] for v in spec.varying}
    noise_sd = np.median(values["noise_sd"]) * np.mean(values.get("noise_factor", [1.0]), axis=0)
    return condense.error(spec, points, fewer, cell_parameters(spec, own), noise_sd)


def stan_code(spec: Specification, parameterization: str) -> str:
    if parameterization == "auto":
        return nuts_program.stan_code(spec)
    return nuts_textbook.stan_code(spec, parameterization)


def stan_program(
    spec: Specification, points: Points, design: Design, parameterization: str, progress: bool
) -> nuts.Program:
    """For all the points, though its pilot may be fitted to fewer."""
    with threadpool_limits(1):
        if sizes := condense.sizes(spec, points):
            pilot = _condensed_pilot(spec, points, design, sizes, progress).moved_to(points)
        else:
            pilot = run_pilot(spec, points, design, progress)
    if parameterization == "auto":
        return nuts_program.build(pilot)
    return nuts_textbook.build(pilot, parameterization)


def sample(
    spec: Specification, points: Points, design: Design, parameterization: str, sampling: Sampling
) -> Run:
    """Condensed points are sampled first, and all of them if the draws show a difference."""
    budget = Budget()

    def run_from(pilot: Pilot | None, label: str = SAMPLING) -> Run:
        if pilot is not None and sampling.method == "nuts":
            return nuts.sample(nuts_program.build(pilot), sampling, label, budget)
        fitted = points if pilot is None else pilot.points
        return gibbs.sample(
            gibbs_inputs.build(spec, fitted, design, pilot), sampling, label, budget
        )

    def on_all(notes: list[str], label: str) -> tuple[Run, None]:
        run = run_from(run_pilot(spec, points, design, sampling.progress), label)
        return replace(run, notes=notes + run.notes), None

    def on_fewer(label: str) -> tuple[Run, Next]:
        pilot = _condensed_pilot(spec, points, design, sizes, sampling.progress)
        run, fewer = run_from(pilot, label), pilot.points
        if fewer is points or (error := _error_at_draws(spec, points, fewer, run)) < _MOST_ERROR:
            return run, None
        rough = f"condensed points, whose log-likelihood was off by {error:.2g}"
        asked = sampling.draws is not None
        remedy = "Raise max_time" if asked else "Set draws, and raise any max_time"
        kept = f"{WARNING}The draws are from {rough}. {remedy}, for a run on all the points."
        again = partial(on_all, [f"A run on {rough}, was replaced by one on all of them."])
        work = budget.runs[0] * points.cycle.size / fewer.cycle.size
        return replace(run, notes=[*run.notes, kept]), Rerun(again, work, asked)

    if sampling.method == "gibbs":
        gibbs_inputs.check_priors(spec)
    with threadpool_limits(1):  # BLAS rounds differently with other numbers of threads
        if sampling.method == "nuts" and parameterization != "auto":
            program = stan_program(spec, points, design, parameterization, sampling.progress)
            return nuts.sample(program, sampling)
        if sampling.method == "gibbs" and spec.linear and not design.terms:
            return run_from(None)
        sizes = condense.sizes(spec, points)
        run = last_run(on_fewer if sizes else partial(on_all, []), budget)
    warn_of(run.notes)
    return run
