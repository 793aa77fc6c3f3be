"""Whether the chains agree on which terms are in, and whether the residuals bear the model out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from stanbat.core import diagnostics
from stanbat.core.diagnostics import Diagnosis
from stanbat.core.links import Array
from stanbat.report.text import some

if TYPE_CHECKING:
    from stanbat.dynamics.fit import SparseFit

MAX_GAP = 0.1  # between two chains' probabilities of a term
MAX_ERROR = 0.02  # Monte Carlo standard error of a probability
LIKELY = 0.5
_BATCHES = 10  # in each chain
_LAGS, _PATTERN = 10, 0.3  # autocorrelations of the residuals, and a sum of them that matters
_KURTOSIS, _UNEXPLAINED = 12, 0.5**0.5


def inclusion_errors(included: Array) -> tuple[Array, Array]:
    """From `[chain, draw, ...]`: the widest gap between chains, and the error by batch means."""
    chains, draws = included.shape[:2]
    batches = min(_BATCHES, draws)
    used = included[:, : draws // batches * batches]
    means = used.reshape(chains * batches, draws // batches, *included.shape[2:]).mean(axis=1)
    gap = np.ptp(included.mean(axis=1), axis=0)
    return gap, means.std(axis=0, ddof=1) / np.sqrt(len(means))


def mixing(posterior: xr.Dataset) -> pd.DataFrame:
    """R-hat and ESS of the noise and the likely terms. For a term seldom in, they mean little."""
    labels, draws = diagnostics.flatten(posterior)
    watched = ((draws != 0).mean(axis=(0, 1)) > LIKELY) & (np.ptp(draws, axis=(0, 1)) != 0)
    if not watched.any():
        return pd.DataFrame(np.nan, labels, diagnostics.MIXING)
    table = diagnostics.mixing(xr.Dataset({"x": (("chain", "draw", "x_"), draws[..., watched])}))
    table.index = np.flatnonzero(watched)
    return table.reindex(range(len(labels))).set_axis(labels)


def diagnose(coefficients: xr.DataArray, table: pd.DataFrame) -> Diagnosis:
    gap, error = inclusion_errors(coefficients.values != 0)
    usual = Diagnosis([], {})
    if table.notna().any(axis=None):
        usual = diagnostics.diagnose_draws(table, {}, coefficients.sizes["chain"])

    def worst(values: Array) -> str:
        term, equation = np.unravel_index(values.argmax(), values.shape)
        names = coefficients["term"].values[term], coefficients["equation"].values[equation]
        return f"{names[0]} in the equation for {names[1]}"

    problems = []
    if gap.max() > MAX_GAP:
        problems.append(
            f"The chains disagree on which terms are in: the probability of {worst(gap)} differs "
            f"between them by {gap.max():.2f}. Run with more temperatures, such as 8, and a larger "
            "thin, or take look-alike terms out of the library."
        )
    if error.max() > MAX_ERROR:
        problems.append(
            f"The probability of {worst(error)} has a Monte Carlo error of {error.max():.3f}, and "
            f"{MAX_ERROR} is needed. Run more draws."
        )
    figures = {"inclusion_gap": float(gap.max()), "inclusion_error": float(error.max())}
    return Diagnosis(problems + usual.problems, figures | usual.figures)


def doubts(fit: SparseFit) -> list[str]:
    """Where the residuals are not the independent noise that the probabilities rest on."""
    observed, fitted = fit._shown
    misses = observed.values - fitted.values
    point = observed["point"].values
    lags = range(1, min(_LAGS, 1 + len(point) // 20) + 1)
    pairs = {lag: np.flatnonzero(point[lag:] - point[:-lag] == lag) for lag in lags}
    noise = fit._posterior["noise_sd"].values.mean(axis=(0, 1))
    patterned, spiky, vague = [], [], []
    for name, miss, target, sd in zip(
        fit._equations, misses.T, observed.values.T, noise, strict=True
    ):
        if (size := np.sqrt(np.mean(miss**2))) < sd / 2:  # the prior's noise covers them
            continue
        miss = miss / size
        alike = np.cumsum([np.mean(miss[at] * miss[at + lag]) for lag, at in pairs.items()])
        if (alike > np.maximum(_PATTERN, 3.5 * np.sqrt(np.array(lags) / len(point)))).any():
            patterned.append(name)
        if np.mean(miss**4) > _KURTOSIS:
            spiky.append(name)
        if size > _UNEXPLAINED * np.sqrt(np.mean(target**2)):
            vague.append(name)
    sentences = (
        (
            patterned,
            "neighbouring residuals are alike, so the probabilities are surer than they should be. "
            "A term or an input may be missing, or trajectories may differ in ways that no column "
            "records.",
        ),
        (spiky, "a few residuals are far larger than the rest, and may have drawn terms in."),
        (
            vague,
            "the terms explain less than half of the mean square. The noise is large, or the "
            "library lacks what drives it.",
        ),
    )
    return [f"For {some(names)}, {sentence}" for names, sentence in sentences if names]
