"""From data to draws, by whichever method was asked for, choosing the circuit if need be."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stanbat.circuit.data.record import Record
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference import nuts_program
from stanbat.circuit.inference.adaptive import choice, sampler
from stanbat.circuit.inference.adaptive.modes import Modes, find_modes
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.inference.metropolis import sampler as papers
from stanbat.circuit.inference.state_space import CONTINUOUS
from stanbat.circuit.specification.parameters import Specification
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import Run, Sampling
from stanbat.stan import nuts

_TRIES = 3  # circuits that are sampled, at most, for one that converges


@dataclass(frozen=True)
class Sampled:
    spec: Specification
    run: Run
    stan_code: str = ""
    candidates: list[dict[str, Any]] = field(default_factory=list)


def _modes(posterior: Posterior, sampling: Sampling, known: Modes | None = None) -> Modes:
    with progress_bar("Finding a start", 1, sampling.progress) as advance:
        modes = find_modes(posterior, sampling.cores, known=known)
        advance(1)
    return modes


def _from_modes(posterior: Posterior, modes: Modes, sampling: Sampling) -> Sampled:
    spec, data = posterior.spec, posterior.data
    if isinstance(data, Spectrum) and sampling.method == "nuts":
        job = nuts_program.build(spec, data, modes)
        return Sampled(spec, nuts.sample(job, sampling), job.code)
    run = sampler.sample(posterior, modes, sampling)
    if isinstance(data, Record):
        run = replace(run, settings={"discretization": CONTINUOUS, **run.settings})
    return Sampled(spec, run)


def sample(spec: Specification, data: Record | Spectrum, sampling: Sampling) -> Sampled:
    if isinstance(data, Record) and spec.branch_noise:
        return Sampled(spec, papers.sample(spec, data, sampling))
    posterior = Posterior(spec, data)
    return _from_modes(posterior, _modes(posterior, sampling), sampling)


def _miss(candidate: choice.Candidate) -> float:
    """At the mode: the rms error, as a share of a spectrum's modulus or in volts."""
    pairs = zip(candidate.posteriors, candidate.modes, strict=True)
    squares = [np.mean(np.abs(own.errors(modes.lines[0])) ** 2) for own, modes in pairs]
    return float(np.sqrt(np.mean(squares)))


def sample_best(
    sets: Sequence[tuple[Specification, Record | Spectrum]], sampling: Sampling
) -> Sampled:
    """The draws for the first set of data, of the circuit that is best for all of them.

    With default lengths, one that does not converge gives way to the best that is smaller.
    """
    candidates = choice.ranked(sets, sampling.cores, sampling.progress)
    set_length = sampling.draws or sampling.warmup or sampling.options.get("thin")
    tries = 1 if set_length or sampling.chains < 2 or sampling.method == "nuts" else _TRIES
    sampled: dict[str, Sampled] = {}
    chosen, room = candidates[0].circuit, candidates[0].size
    for at, candidate in enumerate(candidates):
        if candidate.size <= room and len(sampled) < tries:
            pairs = zip(candidate.posteriors, candidate.modes, strict=True)
            modes = [_modes(posterior, sampling, known) for posterior, known in pairs]
            candidates[at], room = replace(candidate, modes=modes), candidate.size - 1
            runs = map(_from_modes, candidate.posteriors, modes, itertools.repeat(sampling))
            sampled[candidate.circuit] = first = next(runs)
            if first.run.passed and all(other.run.passed for other in runs):
                chosen = candidate.circuit
                break
    outcomes = dict.fromkeys(sampled, "did not converge") | {chosen: "chosen"}
    best = max(candidate.log_evidence for candidate in candidates)
    rows = [
        {
            "circuit": candidate.circuit,
            "parameters": candidate.size,
            "log_evidence": candidate.log_evidence - best,
            "rms_error": _miss(candidate),
            "outcome": outcomes.get(candidate.circuit, ""),
        }
        for candidate in candidates
    ]
    return replace(sampled[chosen], candidates=rows)
