"""Whether MCMC draws can be trusted."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stanbat.core.links import Array
from stanbat.report import text

if TYPE_CHECKING:
    import xarray as xr

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3
MAX_SATURATED = 0.01  # share of draws at the deepest tree
MIXING = ["ess_bulk", "ess_tail", "r_hat"]
_BLOCK = 2_000_000  # values


@dataclass(frozen=True)
class Diagnosis:
    """`problems` are plain sentences, each with what to try. `figures` are the measurements."""

    problems: list[str]
    figures: dict[str, float]

    @property
    def ok(self) -> bool:
        return not self.problems

    def _words(self) -> tuple[str, str]:
        head = "The fit passed every check." if self.ok else "The fit should not be trusted yet."
        figures = ", ".join(
            f"{name} {value:{'.0f' if 1e4 <= abs(value) < 1e9 else '.4g'}}"
            for name, value in self.figures.items()
        )
        return head, f"({figures})"

    def __repr__(self) -> str:
        head, figures = self._words()
        return "\n".join([head, *(f"- {problem}" for problem in self.problems), figures])

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(diagnosis: Diagnosis) -> str:
    head, figures = map(html.escape, diagnosis._words())
    return f"<p><strong>{head}</strong> {figures}</p>{text.bullets(diagnosis.problems)}"


def labels_of(posterior: xr.Dataset) -> list[str]:
    """One for each quantity, such as `life[B0005]`."""
    labels = []
    for name, variable in posterior.data_vars.items():
        axes = [variable[dim].values for dim in variable.dims if dim not in ("chain", "draw")]
        for index in itertools.product(*axes):
            labels.append(f"{name}[{', '.join(map(str, index))}]" if index else str(name))
    return labels


def blocks(posterior: xr.Dataset) -> Iterator[Array]:
    """Draws `[chain, draw, quantity]` in the order of the labels, a bounded amount at a time."""
    held: list[Array] = []
    width = max(_BLOCK // (posterior.sizes["chain"] * posterior.sizes["draw"]), 1)
    for variable in posterior.data_vars.values():
        values = variable.transpose("chain", "draw", ...).values
        values = values.reshape(*values.shape[:2], -1)
        for start in range(0, values.shape[2], width):
            held.append(values[..., start : start + width])
            if sum(part.shape[2] for part in held) >= width:
                yield np.concatenate(held, axis=-1)
                held = []
    if held:
        yield np.concatenate(held, axis=-1)


def flatten(posterior: xr.Dataset) -> tuple[list[str], Array]:
    """The labels, and all the draws at once."""
    return labels_of(posterior), np.concatenate(list(blocks(posterior)), axis=-1)


def mixing(posterior: xr.Dataset) -> pd.DataFrame:
    """ArviZ's rank-normalised R-hat and effective sample sizes, for all that is not constant."""
    table = np.concatenate([by_arviz(draws) for draws in blocks(posterior)])
    return pd.DataFrame(table, labels_of(posterior), MIXING)


def by_arviz(draws: Array) -> Array:
    """The rows of `mixing` for one of the `blocks`."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    moving = np.ptp(draws, axis=(0, 1)) != 0
    draws = draws[..., moving]
    table = np.full((len(moving), len(MIXING)), np.nan)
    if not moving.any():
        return table
    halves = draws
    if len(draws) == 1:  # a lone chain is judged by its two halves
        halves = draws[:, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2])
    with np.errstate(all="ignore"):
        table[moving, 0] = array_stats.ess(draws, method="bulk", **axes)
        table[moving, 1] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
        table[moving, 2] = array_stats.rhat(halves, **axes)
    return table


def moments(posterior: xr.Dataset) -> pd.DataFrame:
    """Each quantity's mean and sd, with their Monte Carlo standard errors."""
    from arviz_stats.base import array_stats

    labels, draws = flatten(posterior)
    mean, sd = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
    options = {"method": "mean", "chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        # On this scale no quantity is so small that ArviZ takes it for a constant.
        scores = (draws - mean) / sd
        errors = {
            "mean_error": sd * array_stats.mcse(scores, **options),
            "sd_error": sd * array_stats.mcse(scores**2, **options) / 2,
        }
    return pd.DataFrame({"mean": mean, "sd": sd, **errors}, labels)


def unmixed(table: pd.DataFrame) -> Array:
    """Which rows of a `mixing` table are outside the limits. A constant is not."""
    within = (table["r_hat"] <= MAX_RHAT) & (table[["ess_bulk", "ess_tail"]] >= MIN_ESS).all(axis=1)
    return np.asarray(~within & table[MIXING].notna().any(axis=1))


def diagnose_draws(table: pd.DataFrame, stats: Mapping[Any, Any], chains: int) -> Diagnosis:
    """Judge a `mixing` table and, where there are any, the statistics of NUTS."""
    table = table.dropna(how="all").fillna({"r_hat": np.inf, "ess_bulk": 0, "ess_tail": 0})
    if table.empty:
        stuck = "The draws are too few or never moved. Run more warmup and draws."
        return Diagnosis([stuck], {"r_hat": np.inf, "ess_bulk": 0, "ess_tail": 0})
    problems = []
    figures = {
        "r_hat": float(table["r_hat"].max()),
        "ess_bulk": float(table["ess_bulk"].min()),
        "ess_tail": float(table["ess_tail"].min()),
    }
    if chains < 2:
        problems.append("One chain cannot show that it has converged. Run chains=4.")
    if figures["r_hat"] > MAX_RHAT:
        problems.append(
            f"The chains disagree: R-hat is above {MAX_RHAT} for "
            f"{(table['r_hat'] > MAX_RHAT).sum()} of {len(table)} quantities, at worst "
            f"{figures['r_hat']:.3f} for {table['r_hat'].idxmax()}. Run more warmup and draws; "
            "if it stays high, use tighter priors or a simpler model."
        )
    for column, part in (("ess_bulk", "centre"), ("ess_tail", "tails")):
        if figures[column] < MIN_ESS:
            problems.append(
                f"Too few effective draws for the {part} of {table[column].idxmin()}: "
                f"ESS is {figures[column]:.0f}, and {MIN_ESS} are needed. Run more draws."
            )
    if "diverging" in stats:
        _judge_nuts(stats, figures, problems)
    return Diagnosis(problems, figures)


def _judge_nuts(stats: Mapping[Any, Any], figures: dict[str, float], problems: list[str]) -> None:
    diverging, energy = np.asarray(stats["diverging"]), np.asarray(stats["energy"])
    figures["divergences"] = int(diverging.sum())
    figures["at_max_depth"] = int(np.asarray(stats["reached_max_treedepth"]).sum())
    figures["e_bfmi"] = float(((np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1)).min())
    if figures["divergences"]:
        problems.append(
            f"{figures['divergences']} of {diverging.size} draws diverged, so part of the "
            "posterior may be missed. Raise target_accept towards 0.99, or tighten the priors."
        )
    if figures["at_max_depth"] > MAX_SATURATED * diverging.size:
        problems.append(
            f"{figures['at_max_depth']} of {diverging.size} draws hit the maximum tree depth. "
            "Raise max_depth, or simplify the model."
        )
    if not figures["e_bfmi"] >= MIN_BFMI:
        problems.append(
            f"E-BFMI is {figures['e_bfmi']:.2f}, below {MIN_BFMI}, so the tails are poorly "
            "explored. Use priors with lighter tails."
        )
