"""The coordinates that NUTS moves in, chosen so that the posterior is close to a standard Normal.

They come first from the pilot, and then from draws. Any coordinates give the same posterior.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.inference.pilot.state import Pilot

_AVERAGED = 40  # draws over which each cell's linearisation is averaged
_LOST_CHAIN = 4  # sds of the log density below the best chain


def _usual_variances(pilot: Pilot) -> tuple[Array, Array]:
    """Twins of `white_part` and `usual_variance` in the template: the filter's steady state."""
    points, used = pilot.points, pilot.points.used
    share = (points.noise_share * used).sum(axis=1) / used.sum(axis=1)
    step = (points.step.sum(axis=1) + 1) / used.sum(axis=1)
    white = (pilot.residual["noise_sd"] ** 2 + pilot.spec.floor**2) * share
    walk = pilot.residual.get("wander_sd", 0.0) ** 2 * step
    return white, white + (walk + np.sqrt(walk * (walk + 4 * white))) / 2


def _hyper_frame(pilot: Pilot) -> tuple[Array, Array]:
    """A centre, and a root of the covariance, for the sds, correlations and noise."""
    free = [scalar for scalar in pilot.spec.residual.values() if not scalar.fixed]
    cells, count = len(pilot.points.cells), int(pilot.points.freedom.sum())
    white = float(np.mean(np.divide(*_usual_variances(pilot))))
    level = min(count, cells / pilot.residual.get("noise_spread", 1e-9) ** 2)
    evidence = {
        "noise_sd": min(level, count * white**2),
        "wander_sd": min(level, count * (1 - white) ** 2),
        "noise_spread": cells,
    }
    sds = [(s.on_line()[1] ** -2 + evidence.get(s.name, count / 50)) ** -0.5 for s in free]
    size = len(pilot.coordinates)
    root = np.diag([*np.ones(size), *sds])
    root[:size, :size] = np.linalg.cholesky(np.linalg.inv(pilot.coordinate_precision))
    noise = [float(scalar.link.to_line(pilot.residual[scalar.name])) for scalar in free]
    return np.concatenate([pilot.coordinates, noise]), root


@dataclass(frozen=True)
class Coordinates:
    pilot: Pilot
    hyper: Array
    hyper_root: Array

    @classmethod
    def of(cls, pilot: Pilot) -> Coordinates:
        return cls(pilot, *_hyper_frame(pilot))

    def refined(self, output: Mapping[str, Array]) -> Coordinates:
        """Centred on a run's draws, leaving out any chain that never reached the posterior."""
        density = output["lp__"].mean(axis=1)
        best = density.argmax()
        good = density >= density[best] - _LOST_CHAIN * output["lp__"][best].std()
        draws = {name: v[good].reshape(-1, *v.shape[2:]) for name, v in output.items()}
        count, size = len(draws["mu"]), len(self.hyper)
        draws.setdefault("hyper", np.empty((count, 0)))

        pilot = copy.copy(self.pilot)
        hyper = draws["hyper"].mean(axis=0)
        pilot.coordinates = hyper[: len(pilot.coordinates)]
        pilot.typical = draws["mu"].mean(axis=0)
        pilot.residual = {name: float(np.median(draws[name])) for name in pilot.residual}
        if "log_factor" in draws:
            pilot.log_factor = draws["log_factor"].mean(axis=0)
            pilot.log_factor_estimate = pilot.log_factor * pilot.factor_shrinkage
        thetas = draws["theta"][:: max(count // _AVERAGED, 1)]
        linear = pilot.spec.linear  # and so the same at any draw
        pilot.linearise_over(thetas.mean(axis=0, keepdims=True) if linear else thetas)

        trust = count / (count + 4 * size + 1)
        spread = (draws["hyper"] - hyper).T @ (draws["hyper"] - hyper) / count
        covariance = trust * spread + (1 - trust) * self.hyper_root @ self.hyper_root.T
        return Coordinates(pilot, hyper, np.linalg.cholesky(covariance))

    def data(self) -> dict[str, Any]:
        """What the template declares under "The pilot"."""
        pilot = self.pilot
        return {
            "mu_mean": pilot.prior_mean,
            "mu_precision": pilot.prior_precision,
            "pilot_hyper": self.hyper,
            "pilot_hyper_root": self.hyper_root,
            "pilot_log_sd": np.log(_usual_variances(pilot)[1]) / 2 + pilot.log_factor,
            "pilot_factor_gap": pilot.log_factor_estimate - pilot.log_factor,
            "pilot_factor_precision": pilot.log_factor_precision,
            "pilot_information": np.moveaxis(pilot.information, 0, -1),
            "pilot_pull": pilot.pull.T,
            "pilot_weight": np.sqrt(pilot.weight),
            "pilot_effect_precision": pilot.effect_evidence,
            "pilot_effect_pull": pilot.effects / pilot.effect_variances,
            "pilot_effect_line": pilot.effect_lines,
        }

    def start(self, rng: np.random.Generator, spread: float) -> dict[str, Array]:
        """A draw from the approximation, with its sds multiplied by `spread`."""
        pilot = self.pilot
        like = {"raw_hyper": self.hyper, "raw_mu": pilot.typical, "raw_theta": pilot.theta}
        if "noise_spread" in pilot.residual:
            like["raw_factor"] = pilot.log_factor
        if pilot.design.terms:
            like |= {"raw_effect": pilot.effects, "raw_effect_sd": pilot.effect_sds}
        return {name: spread * rng.standard_normal(v.shape) for name, v in like.items()}
