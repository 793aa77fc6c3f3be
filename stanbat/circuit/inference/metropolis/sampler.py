"""Fitting a record of current and voltage: which form of the model, and which sampler."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.metropolis.chains import WARMUP, Chains, run_until_mixed
from stanbat.circuit.inference.metropolis.starting_values import Modes
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.circuit.inference.state_space import COARSE, CONTINUOUS, EQUAL, EXPLICIT, instability
from stanbat.circuit.specification.parameters import Specification
from stanbat.core.errors import DataError
from stanbat.core.sampling import Run, Sampling

OPTIONS = ("thin", "cores")
_MOST_EXPLICIT = 2500  # samples; the explicit scheme's cost grows as their square
_NEAR_UNSTABLE = 0.9  # of `state_space.leak`
_BIASED = "A branch has a time constant of only a few steps, which biases the explicit scheme."
_SOME = 0.05  # of the draws


def _pilot(spec: Specification, modes: Modes, form: str, sampling: Sampling) -> Chains:
    """On the exact likelihood, which for Student t noise is only a way to reach a start."""
    kernel = state_space.kernel(spec, modes.record, form)
    chains = Chains.around(modes.mode(spec, form), spec, kernel, sampling)
    if not spec.student_t:
        chains.warm_up(sampling.warmup or WARMUP, "Warming up")
    return chains


def _leaking(chains: Chains, record: Record, limit: float) -> float:
    """The share of the draws so far that pass `limit`."""
    values = chains.spec.values(chains.visited)
    return float((state_space.leak(chains.spec, record, values).max(axis=0) > limit).mean())


def _explicit_pilot(spec: Specification, modes: Modes, sampling: Sampling) -> Chains | DataError:
    """An error, if the posterior presses on the scheme's limit. Beyond that the likelihood is 0."""
    record, usual = modes.record, spec.from_prior(200, np.random.default_rng(0))
    if (state_space.leak(spec, record, usual).max(axis=0) >= 1).mean() > 0.9:
        return instability(spec, record, usual)
    chains = _pilot(spec, modes, EXPLICIT, sampling)
    if _leaking(chains, record, _NEAR_UNSTABLE) > _SOME:
        return instability(spec, record, spec.values(chains.lines))
    return chains


def sample(spec: Specification, record: Record, sampling: Sampling) -> Run:
    by_particles, count = sampling.method == "pmmh", len(record.time)
    modes, notes = Modes(record, sampling), []
    if not by_particles and "sigma_x" not in spec.chosen and len(spec.free) > 1:
        notes += modes.against_branch_noise(spec)
    demanded, why = by_particles or spec.discretization == EXPLICIT, ""
    if demanded:
        state_space.require_equal_steps(record, by_particles)
    elif spec.discretization == CONTINUOUS:
        why = "as asked"
    elif not record.equal(EQUAL):
        why = "since the steps are unequal"
    elif count > _MOST_EXPLICIT:
        why = f"since the record has over {_MOST_EXPLICIT:,} samples"

    chains = None if why else _explicit_pilot(spec, modes, sampling)
    if isinstance(chains, DataError) and demanded:
        raise chains
    coarse = isinstance(chains, Chains) and _leaking(chains, record, COARSE) > 0.5
    if isinstance(chains, Chains) and (demanded or not coarse):
        form, notes = EXPLICIT, notes + [_BIASED] * coarse
    else:
        why = why or "since a branch is too fast for the explicit scheme at this step"
        form, notes = CONTINUOUS, [*notes, f"The model is in continuous time, {why}."]
        chains = _pilot(spec, modes, form, sampling)

    cost = 4e-10 * count**2 if form == EXPLICIT else 3e-7 * count
    if by_particles:
        stepped, options = state_space.stepped(spec, record), Filter.of(sampling.options)
        note = chains.use_particles(options, stepped)
        if chains.pilot is None:
            chains.warm_up((sampling.warmup or WARMUP) // 2, "Warming up")
            note = chains.use_particles(options, stepped)
        notes.append(note)
        cost = 4e-8 * count * ((chains.filter and chains.filter.particles) or 1)
    run = run_until_mixed(chains, cost, notes)
    return replace(run, settings={"discretization": form, **run.settings})
