"""The posterior's mode, from several starts, and the Laplace approximation there.

It only starts and shapes the samplers. Each step is Fisher scoring with Levenberg's damping, which
does not mind that an offset is known a million times better than its prior.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stanbat.circuit.specification.parameters import Specification, Values
from stanbat.core.errors import DataError
from stanbat.core.links import Array

# For each row of values, independent errors and their variances: `[row, (error, variance), point]`.
Surprises = Callable[[Values], Array]
_ROBUST_DF = 4.0


@dataclass(frozen=True)
class Mode:
    line: Array
    log_density: float
    root: Array  # of the covariance


class ModeSearch:
    def __init__(self, spec: Specification, surprises: Surprises) -> None:
        self.spec, self._surprises = spec, surprises
        moments = [spec.scalars[name].on_line() for name in spec.free]
        self.prior_mean, self.prior_sd = np.array(moments).T

    def _evaluate(self, lines: Array) -> tuple[Array, Array, Array]:
        """Log densities, errors in sds, and log variances. Shrunken errors mimic heavy tails."""
        with np.errstate(all="ignore"):
            errors, variances = self._surprises(self.spec.values(lines)).swapaxes(0, 1)
            logs, scores = np.log(variances), errors / np.sqrt(variances)
            if self.spec.student_t:
                squares = (_ROBUST_DF + 1) * np.log1p(scores**2 / _ROBUST_DF)
                scores = np.sign(scores) * np.sqrt(squares)
            density = self.spec.log_prior(lines) - (scores**2 + logs).sum(axis=1) / 2
        return np.where(np.isfinite(density), density, -np.inf), scores, logs

    def _linearise(self, line: Array) -> tuple[Array, Array]:
        """The gradient and the expected curvature, in prior sds."""
        nudge, moves = 1e-6, np.diag(self.prior_sd)
        lines = line + nudge * np.vstack([0 * line, moves])
        _, scores, logs = self._evaluate(lines)
        with np.errstate(all="ignore"):
            slopes, widening = (
                np.nan_to_num((v[1:] - v[0]) / nudge, posinf=0, neginf=0) for v in (scores, logs)
            )
            prior = self.spec.log_prior(lines)
            prior_slopes = np.nan_to_num((prior[1:] - prior[0]) / nudge, neginf=0)
            gradient = prior_slopes - slopes @ scores[0] - widening.sum(axis=1) / 2
        slopes += widening * scores[0] / 2
        return gradient, slopes @ slopes.T + widening @ widening.T / 2 + np.eye(len(line))

    def _climb(self, line: Array, steps: int) -> Mode | None:
        density, damping = self._evaluate(line[None])[0][0], 1.0
        if not np.isfinite(density):
            return None
        for _ in range(steps):
            gradient, curvature = self._linearise(line)
            values, axes = np.linalg.eigh(curvature)
            values, dampings = np.maximum(values, 1), damping * np.array([0.03, 1, 30, 1e4])
            moves = (gradient @ axes / (values + dampings[:, None])) @ axes.T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1)
            trials = line + moves * self.prior_sd
            found = self._evaluate(trials)[0]
            gain, best = found.max() - density, found.argmax()
            if gain > 0:
                line, density, damping = trials[best], found[best], max(dampings[best], 1e-2)
            else:
                damping *= 1e5
            if 0 <= gain < 0.01 or damping > 1e14:
                break
        return Mode(line, float(density), self.prior_sd[:, None] * axes / np.sqrt(values))

    def best(self, starts: int, advance: Callable[[int], object]) -> Mode:
        """It depends on the data alone, not on the user's seed."""
        spec, rng, modes = self.spec, np.random.default_rng(0), []
        of_circuit = [not name.startswith(("ocv", "sigma", "noise")) for name in spec.free]
        spread = 0.8 * np.array(of_circuit) * self.prior_sd
        for _ in range(starts):
            candidates = self.prior_mean + spread * rng.standard_normal((6, len(spread)))
            modes.append(self._climb(candidates[self._evaluate(candidates)[0].argmax()], 25))
            advance(1)
        if not (found := [mode for mode in modes if mode is not None]):
            raise DataError(
                "No values near the priors give a finite likelihood. Check the priors' units."
            )
        return self.polish(max(found, key=lambda mode: mode.log_density).line)

    def polish(self, line: Array) -> Mode:
        """With its branches in order."""
        spec = self.spec
        for _ in range(2):
            mode = self._climb(spec.lines(spec.in_order(spec.values(line[None])))[0], 60)
            if mode is None:
                raise DataError(
                    "The likelihood is not finite at the best start. Check the priors' units."
                )
            best, line = mode, mode.line
        return best
