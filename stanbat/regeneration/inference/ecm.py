"""Maximum likelihood by ECM: its starts and limits, its standard errors, and what went wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stanbat.core.errors import EngineError, check_between, check_count
from stanbat.core.links import Array
from stanbat.core.progress import progress_bar
from stanbat.core.sampling import usable_cores
from stanbat.native import _kernels
from stanbat.regeneration.inference.likelihood import Likelihood, curvature
from stanbat.regeneration.specification import (
    DECAY,
    DIFFUSION,
    NAMES,
    RECOVERY,
    RECOVERY_SD,
    SHIFT,
    SHIFT_SD,
    Specification,
    as_row,
)

OPTIONS = ("start", "starts", "max_iterations", "tolerance", "cores")
_SAME = 0.01  # a difference in log-likelihood that is none
_CANCELLING = 10  # times a typical jump
_SLOWEST, _FASTEST = 0.1, 10.0  # the decay, times the longest phase and times the usual step


@dataclass(frozen=True)
class Maximum:
    row: Array
    errors: Array  # NaN where there is none
    history: xr.Dataset
    problems: list[str]
    figures: dict[str, float]
    settings: dict[str, Any]


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    start = given.get("start")
    if start is not None:
        as_row(start, dict.fromkeys(NAMES, 1.0))
    return {
        "start": start,
        "starts": check_count("starts", given.get("starts", 5 if start is None else 1), 1, 1000),
        "max_iterations": check_count("max_iterations", given.get("max_iterations", 500), 1, 10**6),
        "tolerance": check_between("tolerance", given.get("tolerance", 1e-7), 0, np.inf),
        "cores": check_count("cores", given.get("cores", usable_cores()), 1, 10**6),
    }


def _limits(spec: Specification, likelihood: Likelihood) -> tuple[Array, Array, list[str]]:
    """The least and greatest value of each parameter, and what the data cannot estimate."""
    longest, step = max(likelihood.age.max(), spec.scales.step), spec.scales.step
    lowest = np.array([-np.inf, spec.floor, _SLOWEST / longest, -np.inf, 0, -np.inf, 0])
    highest = np.where(np.arange(len(NAMES)) == DECAY, _FASTEST / step, np.inf)
    medians, free, problems = spec.medians, spec.free, []
    held = {k: medians[k] for k, name in enumerate(NAMES) if name not in free}

    def cannot(values: dict[int, float], why: str, instead: str) -> None:
        if lost := {k: value for k, value in values.items() if k not in held}:
            held.update(lost)
            names = ", ".join(NAMES[k] for k in lost)
            problems.append(
                f"{why}, so {names} cannot be estimated. {instead} Forecasts lean on the priors; "
                "fit more cells or cycles, or give Fixed values from similar cells."
            )

    if likelihood.age.max() == 0:
        cannot(
            {DECAY: medians[DECAY], SHIFT: 0, SHIFT_SD: 0},
            "No reading follows the first one after a rest",
            "The estimates count the whole jump as recovery.",
        )
    if (likelihood.age == 0).sum() == 1:
        cannot({RECOVERY_SD: 0, SHIFT_SD: 0}, "There is only one rest", "The estimates have 0.")
    for k, value in held.items():
        lowest[k] = highest[k] = value
    return lowest, highest, problems


def _starts(spec: Specification, lowest: Array, highest: Array, options: dict[str, Any]) -> Array:
    """The user's, and then the priors' medians with decays from across their range."""
    usual, own = spec.medians, []
    if options["start"] is not None:
        own.append(as_row(options["start"], dict(zip(NAMES, usual, strict=True))))
    count = options["starts"] - len(own)
    if lowest[DECAY] == highest[DECAY]:
        count = min(count, 1)
    rows = np.tile(usual, (count, 1))
    rows[:, DECAY] = np.geomspace(lowest[DECAY], highest[DECAY], 2 * count + 1)[1::2]
    return np.vstack([*own, rows])


def _on_a_boundary(
    likelihood: Likelihood, row: Array, lowest: Array, highest: Array
) -> dict[int, str]:
    """A parameter is, if the likelihood is as high with it at its limit."""
    nuts = "method='nuts' copes with this, as do this fit's draws, through their priors."
    exact = "diffusion is at its floor: the data are exact. Check that they are measured."
    slow = (
        f"decay ran to its lower boundary, {lowest[DECAY]:.3g}: recoveries do not level off "
        f"before the next rest, so recovery and shift trade against each other. {nuts}"
    )
    fast = (
        f"decay ran to its upper boundary, {highest[DECAY]:.3g}: a recovery, if there is any, "
        f"is gone by the next reading. {nuts}"
    )
    cases = [(DIFFUSION, lowest, exact), (DECAY, lowest, slow), (DECAY, highest, fast)]
    for k in (RECOVERY_SD, SHIFT_SD):
        text = f"{NAMES[k]} ran to its boundary, 0: the rests are too few or too alike to show it."
        cases.append((k, lowest, f"{text} {nuts}"))
    moved = np.tile(row, (len(cases) + 1, 1))
    for i, (k, limits, _) in enumerate(cases):
        moved[i, k] = limits[k]
    *values, best = likelihood(moved)
    pairs = zip(cases, values, strict=True)
    return {
        k: text for (k, _, text), value in pairs if lowest[k] < highest[k] and value > best - _SAME
    }


def _standard_errors(likelihood: Likelihood, row: Array, inside: list[int]) -> Array:
    """From the observed information. The means' own curvature is exact for any nudge."""

    def log_likelihood(points: Array) -> Array:
        rows = np.tile(row, (len(points), 1))
        rows[:, inside] = points
        return likelihood(rows)

    errors = np.full(len(NAMES), np.nan)
    if inside:
        sizes = row[[DIFFUSION, DIFFUSION, DECAY, DIFFUSION, RECOVERY_SD, DIFFUSION, SHIFT_SD]]
        nudge = (np.array([0.1, 2e-3, 2e-3, 1, 2e-3, 1, 2e-3]) * sizes)[inside]
        information = curvature(log_likelihood, row[inside], nudge) * np.outer(nudge, nudge)
        if np.linalg.eigvalsh(information)[0] > 0:
            errors[inside] = np.sqrt(np.diag(np.linalg.inv(information))) * nudge
    return errors


def _history(runs: list[Array]) -> xr.Dataset:
    """A start that finished early is padded with NaN."""
    table = np.full((len(runs), max(map(len, runs)), len(NAMES) + 1), np.nan)
    for row, run in zip(table, runs, strict=True):
        row[: len(run)] = run
    dims = ("start", "iteration")
    variables = {name: (dims, table[..., k]) for k, name in enumerate((*NAMES, "log_likelihood"))}
    return xr.Dataset(variables, dict(zip(dims, map(np.arange, table.shape), strict=False)))


def maximise(
    spec: Specification, likelihood: Likelihood, options: dict[str, Any], progress: bool
) -> Maximum:
    lowest, highest, problems = _limits(spec, likelihood)
    starts = _starts(spec, lowest, highest, options)
    try:
        with progress_bar("Maximising", len(starts), progress) as advance:
            runs = _kernels.ecm(
                likelihood.kernel,
                starts,
                list(lowest),
                list(highest),
                options["max_iterations"],
                options["tolerance"],
                options["cores"],
                advance,
            )
    except _kernels.NumericalError as error:
        raise EngineError(
            f"ECM failed: {error}. Check that start and any Fixed priors suit the data's units."
        ) from None
    ends = np.array([history[-1, -1] for history, _ in runs])
    best, converged = runs[ends.argmax()]
    row = best[-1, :-1]
    if not converged:
        problems.append(
            f"ECM had not converged after {len(best) - 1} iterations. Raise max_iterations."
        )
    boundaries = _on_a_boundary(likelihood, row, lowest, highest)
    inside = [k for k in range(len(NAMES)) if lowest[k] < highest[k] and k not in boundaries]
    recovery = np.hypot(row[RECOVERY], row[RECOVERY_SD])
    if DECAY in inside and recovery > _CANCELLING * spec.scales.jump:
        problems.append(
            f"Recoveries of about {recovery:.2g} are far larger than the jumps seen, and are "
            "cancelled by shifts: they stand in for a bend in the fade. Use a fade model, or fix "
            "the decay."
        )
    errors = _standard_errors(likelihood, row, inside)
    if converged and np.isnan(errors[inside]).any():
        problems.append(
            "The likelihood is flat at its maximum, so there are no standard errors. Use "
            "method='nuts'."
        )
    figures = {
        "log_likelihood": float(ends.max()),
        "iterations": len(best) - 1,
        "starts": len(runs),
        "starts_at_maximum": int((ends > ends.max() - _SAME).sum()),
    }
    history = _history([history for history, _ in runs])
    settings = {name: options[name] for name in ("max_iterations", "tolerance")}
    return Maximum(row, errors, history, problems + list(boundaries.values()), figures, settings)
