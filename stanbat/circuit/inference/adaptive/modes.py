"""The posterior's modes, each with its Laplace approximation. They depend on the data alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.specification.elements import INDUCTORS, WARBURGS
from stanbat.core.clock import keep_time
from stanbat.core.errors import DataError
from stanbat.core.links import Array

_SCOUTING, _SETTLING = 25, 150  # steps of a climb
_SETTLED = 6  # starts of each round that climb to the top
_NEGLIGIBLE = 14.0  # in log mass, below the best mode
_SAME = 1.0  # sds between two climbs that reached one mode
_MOST = 6
# Starts and rounds, by whether it is of a spectrum and is to be quick. A record costs far more.
_EFFORT = {
    (True, False): (16, 3),
    (True, True): (6, 2),
    (False, False): (6, 2),
    (False, True): (4, 1),
}
_NOISE_AT_FIRST = 3.0  # prior sds above its median; a start fits badly


@dataclass(frozen=True)
class Modes:
    """The most massive first."""

    lines: Array
    roots: Array  # of the covariances
    log_masses: Array

    @property
    def log_mass(self) -> float:
        return float(special.logsumexp(self.log_masses))


def _starts(posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
    """Each element takes a time scale within the data's, and a size that would show there."""
    spec, data, scales = posterior.spec, posterior.data, posterior.spec.scales
    fastest, slowest = np.log([scales.fastest, scales.slowest])
    wanted: dict[str, Array | float] = {}
    for part in spec.topology.parts:
        shared = rng.uniform(size=count)
        for element in part.elements:
            alone = element is part and element.letters in ("C", "CPE")
            share = shared if len(part.elements) <= 2 else rng.uniform(size=count)
            if part.letters_used <= {"R", *INDUCTORS} or element.letters in INDUCTORS:
                looped = len(part.elements) > 1 and isinstance(data, Spectrum) and data.has_a_loop
                share = np.where(looped & (np.arange(count) % 3 > 0), share**0.5, share / 8)
            elif alone or element.letters in WARBURGS:
                share = share**0.3
            time = np.exp(fastest + (slowest - fastest) * share)
            size = np.full(count, scales.resistance)
            if isinstance(data, Spectrum):
                at = np.abs(np.log(2 * np.pi * data.frequency * time[:, None])).argmin(axis=1)
                z = data.impedance[at]
                size = np.abs(z) if part.shape == "R" else np.abs(z.imag) + 0.02 * np.abs(z)
            usual = element.kind.usual(size * np.exp(0.5 * rng.standard_normal(count)), time)
            wanted |= dict(zip(element.names, usual, strict=True))
    mean, sd = posterior.prior_mean, posterior.prior_sd
    lines = np.tile(mean, (count, 1))
    for at, name in enumerate(spec.free):
        if name in wanted:
            with np.errstate(all="ignore"):
                line = spec.scalars[name].link.to_line(wanted[name])
            lines[:, at] = np.where(
                np.isfinite(line), line, mean[at] + sd[at] * rng.normal(size=count)
            )
        elif name in ("sigma_z", "sigma_y"):
            lines[:, at] += _NOISE_AT_FIRST * sd[at]
    return np.asarray(np.clip(lines, mean - 4 * sd, mean + 4 * sd))


def _partly_redrawn(
    posterior: Posterior, best: Array, fresh: Array, rng: np.random.Generator
) -> Array:
    """The best place so far, with some of its parts from a fresh start, and the noise too."""
    spec = posterior.spec
    parts = [p for p in spec.topology.parts if p.shape != "R"] or spec.topology.parts
    lines = fresh.copy()
    for line in lines:
        moved = {n for at in rng.choice(len(parts), 2) for n in parts[at].names}
        kept = [n not in moved and n not in ("sigma_z", "sigma_y") for n in spec.free]
        line[kept] = best[kept]
    return lines


def find_modes(
    posterior: Posterior, cores: int, *, quick: bool = False, known: Modes | None = None
) -> Modes:
    """In rounds, of which all but the first vary the best so far. `known` ones are kept in."""
    spec, sd, rng = posterior.spec, posterior.prior_sd, np.random.default_rng(0)
    starts, rounds = _EFFORT[isinstance(posterior.data, Spectrum), quick]

    def climb(lines: Array, steps: int) -> tuple[Array, Array, Array]:
        """Those that are finite, the highest first."""
        lines, heights, curvatures = posterior.kernel.climb(lines, sd, steps, cores, keep_time)
        finite = np.flatnonzero(np.isfinite(heights + curvatures.sum(axis=(1, 2))))
        order = finite[np.argsort(-heights[finite], kind="stable")]
        return lines[order], heights[order], curvatures[order]

    tops, heights = np.empty((0, len(sd))), np.empty(0)
    if known:
        tops, heights, _ = climb(known.lines, 0)
    for number, lines in enumerate(np.split(_starts(posterior, starts * rounds, rng), rounds)):
        if number and len(tops):
            lines = _partly_redrawn(posterior, tops[heights.argmax()], lines, rng)
        found, reached, _ = climb(
            climb(lines, _SCOUTING)[0][: min(_SETTLED, starts // 2)], _SETTLING
        )
        tops, heights = np.vstack([tops, found]), np.append(heights, reached)
    if not len(tops):
        raise DataError(
            "No values near the priors give a finite likelihood. Check the priors' units."
        )

    near = tops[heights > heights.max() - 2 * _NEGLIGIBLE]
    lines, heights, curvatures = climb(spec.lines(spec.in_order(spec.values(near))), 0)
    values, axes = np.linalg.eigh(curvatures)
    values = np.maximum(values, 1)
    masses = heights - np.log(values).sum(axis=1) / 2 + np.log(sd).sum()
    distinct: list[int] = []
    for at, line in enumerate(lines / sd):
        away = [line - lines[other] / sd for other in distinct]
        if all(x @ curvatures[other] @ x > _SAME for x, other in zip(away, distinct, strict=True)):
            distinct.append(at)
    distinct.sort(key=lambda at: -masses[at])
    kept = [at for at in distinct[:_MOST] if masses[at] > masses[distinct[0]] - _NEGLIGIBLE]
    return Modes(lines[kept], (sd[:, None] * axes / np.sqrt(values)[:, None])[kept], masses[kept])
