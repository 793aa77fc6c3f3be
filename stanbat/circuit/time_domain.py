"""Fitting a record of current and voltage: which form of the model, and which sampler."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stanbat.circuit import walk
from stanbat.circuit.particles import Filter
from stanbat.circuit.record import COARSE, CONTINUOUS, EXPLICIT, Record
from stanbat.circuit.starts import Starts
from stanbat.circuit.structure import Structure, Values
from stanbat.circuit.topology import Topology
from stanbat.core.errors import DataError
from stanbat.core.sampling import Run, Sampling

_MOST_EXPLICIT = 2500  # samples; the explicit scheme's cost grows as their square
_EQUAL = 0.01  # how far a step may be off the mean, for "auto" to take them as equal
_NEAR_UNSTABLE = 0.9  # of `Record.leak`
_BIASED = "A branch has a time constant of only a few steps, which biases the explicit scheme."
_SOME = 0.05  # of the draws


def form_for(
    record: Record,
    topology: Topology,
    values: Values,
    discretization: str,
    limit: float = 1,
    by_particles: bool = False,
) -> str:
    """For given values, "auto" is the explicit scheme up to this `limit` of `Record.leak`."""
    leak = float(record.leak(topology, values).max())
    if not (by_particles or discretization == EXPLICIT):
        suits = discretization == "auto" and leak < limit and record.equal(_EQUAL)
        return EXPLICIT if suits else CONTINUOUS
    record.require_equal_steps(by_particles)
    if leak >= 1:
        raise record.instability(topology, values)
    return EXPLICIT


def _pilot(structure: Structure, starts: Starts, form: str, sampling: Sampling) -> walk.Chains:
    """On the exact likelihood, which for Student t noise is only a way to reach a start."""
    kernel = starts.record.kernel(structure.topology, form)
    chains = walk.Chains.around(starts.mode(structure, form), structure, kernel, sampling)
    if "noise_df" not in structure.scalars:
        chains.warm_up(sampling.warmup or walk.WARMUP, "Warming up")
    return chains


def _leaking(chains: walk.Chains, record: Record, limit: float) -> float:
    """The share of the draws so far that pass `limit`."""
    values = chains.structure.values(chains.visited)
    return float((record.leak(chains.structure.topology, values).max(axis=0) > limit).mean())


def _explicit_pilot(
    structure: Structure, starts: Starts, sampling: Sampling
) -> walk.Chains | DataError:
    """An error, if the posterior presses on the scheme's limit. Beyond that the likelihood is 0."""
    record, usual = starts.record, structure.from_prior(200, np.random.default_rng(0))
    if (record.leak(structure.topology, usual).max(axis=0) >= 1).mean() > 0.9:
        return record.instability(structure.topology, usual)
    chains = _pilot(structure, starts, EXPLICIT, sampling)
    if _leaking(chains, record, _NEAR_UNSTABLE) > _SOME:
        return record.instability(structure.topology, structure.values(chains.lines))
    return chains


def sample(structure: Structure, starts: Starts, discretization: str, sampling: Sampling) -> Run:
    record = starts.record
    by_particles, count = sampling.method == "pmmh", len(record.time)
    demanded, why = by_particles or discretization == EXPLICIT, ""
    if demanded:
        record.require_equal_steps(by_particles)
    elif discretization == CONTINUOUS:
        why = "as asked"
    elif not record.equal(_EQUAL):
        why = "since the steps are unequal"
    elif count > _MOST_EXPLICIT:
        why = f"since the record has over {_MOST_EXPLICIT:,} samples"

    chains = None if why else _explicit_pilot(structure, starts, sampling)
    if isinstance(chains, DataError) and demanded:
        raise chains
    coarse = isinstance(chains, walk.Chains) and _leaking(chains, record, COARSE) > 0.5
    form, notes = EXPLICIT, [_BIASED] * coarse
    if not isinstance(chains, walk.Chains) or (coarse and not demanded):
        why = why or "since a branch is too fast for the explicit scheme at this step"
        form, notes = CONTINUOUS, [f"The model is in continuous time, {why}."]
        chains = _pilot(structure, starts, form, sampling)

    cost = 4e-10 * count**2 if form == EXPLICIT else 3e-7 * count
    if by_particles:
        stepped, options = record.stepped(structure.topology), Filter.of(sampling.options)
        note = chains.use_particles(options, stepped)
        if chains.pilot is None:
            chains.warm_up((sampling.warmup or walk.WARMUP) // 2, "Warming up")
            note = chains.use_particles(options, stepped)
        notes.append(note)
        cost = 4e-8 * count * ((chains.filter and chains.filter.particles) or 1)
    run = walk.sample(chains, cost, notes)
    return replace(run, settings={"discretization": form, **run.settings})
