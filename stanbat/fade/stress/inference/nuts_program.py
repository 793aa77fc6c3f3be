"""The Stan program, with its data and its coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stanbat.core.links import Array
from stanbat.fade.stress.data.trial import Trial
from stanbat.fade.stress.inference.pilot import Pilot, fit_pilot, from_draws
from stanbat.fade.stress.inference.unknowns import Unknowns
from stanbat.fade.stress.specification.law import AT_THE_KNEE, CAP_EDGE, Law
from stanbat.fade.stress.specification.stresses import term_values
from stanbat.stan.nuts import Program
from stanbat.stan.render import prior_data, render

_TARGET_ACCEPT = 0.95
_KEPT = ("latent", "line")
_WIDENING = 0.5
_WORTH = 0.5  # of a scout's draw, in independent ones


def stan_code(law: Law) -> str:
    """It is the same for any data."""
    free = [name for name, scalar in (law.scatters | law.spreads).items() if not scalar.fixed]
    lines = {name: f"line[N + {at + 1}]" for at, name in enumerate(free)}
    context = {
        "spreads": [(scalar, lines.get(name)) for name, scalar in law.spreads.items()],
        "scatters": [(scalar, lines.get(name)) for name, scalar in law.scatters.items()],
        "departure_sds": list(law.departures.values()),
        "ways": list(law.departures),
        "knee": law.layout.knee,
        "at_the_knee": AT_THE_KNEE,
        "cap_edge": CAP_EDGE,
    }
    return render("stress/model.stan.jinja", m=context)


def _test_data(unknowns: Unknowns, trial: Trial) -> dict[str, Any]:
    law, layout, normal = unknowns.law, unknowns.law.layout, len(unknowns.free)
    fixed = [i for i, c in enumerate(law.coefficients) if not c.sd]
    places = np.zeros(len(law.coefficients))
    places[unknowns.free] = 1 + np.arange(len(unknowns.free))
    places[fixed] = normal + 2 + np.arange(len(fixed))
    coefficient_at = law.table(places[None])[0].astype(int).ravel()
    trial = trial.only(np.argsort(trial.condition, kind="stable").tolist())
    ends = np.bincount(trial.condition).cumsum()
    terms = term_values(layout.stresses, trial.stress[: 1 if trial.steady else None])
    data = {
        **dict(zip("PKJ", trial.clock.shape, strict=True)),
        **{"T": len(law.terms), "V": len(terms), "S": len(law.slots), "terms": terms},
        **{"ticks": trial.clock, "age": trial.age, "loss": trial.loss, "used": trial.used * 1.0},
        **{"shift": layout.offset, "soon": layout.soon, "usual_exponent": layout.usual_exponent},
        **{"growth": trial.growth, "slopes": trial.slopes[:-1], "leverage": trial.slopes[-1]},
        "log_cap": law.log_caps,
        "pivot": law.pivots.T,
        "N": normal,
        "latent_mean": unknowns.mean[:normal],
        "latent_sd": unknowns.unit[:normal],
        "latent_group": unknowns.group[:normal] + 1,
        "F": 1 + len(fixed),
        "constants": np.array([0.0, *(law.coefficients[i].mean for i in fixed)]),
        "coefficient_at": np.where(coefficient_at, coefficient_at, normal + 1),
        "C": len(ends),
        "condition_end": ends + 1,
        "condition_start": np.append(0, ends[:-1]) + 1,
    }
    for scalar in (law.spreads | law.scatters).values():
        data |= prior_data(scalar)
    return data


def _coordinates(unknowns: Unknowns, pilot: Pilot) -> dict[str, Any]:
    """Those in which the pilot's posterior is a standard Normal.

    A group's prior is the same along any axes, so they are turned to part what the data decide
    from what they do not.
    """
    count, sampled, members = len(unknowns.free), unknowns.sampled, unknowns.members
    group, prior = unknowns.group[:count], unknowns.sd(pilot.hyper) ** -2
    axes = np.eye(len(sampled))
    for own in (np.flatnonzero(group == g) for g in range(len(unknowns.law.spreads))):
        axes[np.ix_(own, own)] = np.linalg.eigh(pilot.covariance[np.ix_(own, own)])[1]
    across = axes.T @ pilot.covariance[sampled]
    covariance, along = across[:, sampled] @ axes, axes.T @ pilot.latent[sampled]
    share = (covariance.diagonal() * prior[sampled]).clip(0, 1 - 1e-9)
    # How the latents follow the spreads, beyond what each axis does by itself.
    follow = 2 * across * (prior * (pilot.latent - unknowns.mean)) @ members
    follow -= 2 * (share * along)[:, None] * members[sampled]
    hyper_root = np.linalg.cholesky(pilot.hyper_covariance)
    upper = [np.linalg.cholesky(covariance), follow * unknowns.log_slopes(pilot.hyper) @ hyper_root]
    return {
        "Q": len(sampled) + len(pilot.hyper),
        "pilot_centre": np.r_[np.zeros(count), along[count:], pilot.hyper],
        "pilot_root": np.block([upper, [np.zeros((len(pilot.hyper), len(sampled))), hyper_root]]),
        "pilot_axes": axes[:count, :count],
        "pilot_along": along[:count],
        "pilot_share": share[:count],
        "pilot_spreads": unknowns.by_group(pilot.hyper),
    }


def _split(unknowns: Unknowns, output: Mapping[str, Array]) -> tuple[Array, Array]:
    """`[draw, ...]` of the latents that are sampled, and of the spreads on their lines."""
    latent, line = (output[name].reshape(-1, output[name].shape[-1]) for name in _KEPT)
    count = len(unknowns.sampled)
    return np.hstack([latent, line[:, latent.shape[1] : count]]), line[:, count:]


def _refitted(unknowns: Unknowns, trial: Trial, sampled: Array, hyper: Array) -> dict[str, Any]:
    """A few hundred draws can place the centre, and show only the widest errors of scale."""
    found, count = (
        _coordinates(unknowns, from_draws(unknowns, trial, sampled, hyper)),
        len(unknowns.free),
    )
    spreads = np.array([unknowns.by_group(own) for own in hyper])
    ratios = (found["pilot_spreads"] / spreads)[:, unknowns.group[:count]]
    precision = 1 + found["pilot_share"] * (ratios**2 - 1)
    along = sampled[:, :count] @ found["pilot_axes"] - found["pilot_along"] / precision
    lines = np.hstack([along * np.sqrt(precision), sampled[:, count:], hyper])
    centre, root = lines.mean(axis=0), found["pilot_root"]
    variances, axes = np.linalg.eigh(np.cov(np.linalg.solve(root, (lines - centre).T)))
    chance = (1 + np.sqrt(len(centre) / (_WORTH * len(lines)))) ** 2
    wider = axes * (variances / chance).clip(1) ** _WIDENING @ axes.T
    return found | {"pilot_centre": centre, "pilot_root": root @ wider}


def build(law: Law, trial: Trial, progress: bool) -> tuple[Program, Trial]:
    """With the trial as the program weighs it."""
    unknowns = Unknowns(law, trial.conditions)
    pilot = fit_pilot(unknowns, trial, progress)
    trial = pilot.trial
    code, data = stan_code(law), _test_data(unknowns, trial)

    def program(coordinates: dict[str, Any]) -> Program:
        count = coordinates["Q"]
        return Program(
            code=code,
            data=data | coordinates,
            start=lambda rng, spread: {"raw": spread * rng.standard_normal(count)},
            refined=lambda output: program(_refitted(unknowns, trial, *_split(unknowns, output))),
            keep=list(_KEPT),
            posterior=lambda output: unknowns.draws(*_split(unknowns, output)).to_dataset(
                len(output["line"])
            ),
            work=trial.loss.size + count**2 // 100,
            target_accept=_TARGET_ACCEPT,
        )

    return program(_coordinates(unknowns, pilot)), trial
