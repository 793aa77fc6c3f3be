"""Whether the residuals bear the model out."""

from __future__ import annotations

import numpy as np

from stanbat.dynamics.result import SparseResult
from stanbat.report.text import some

_LAGS, _PATTERN = 10, 0.3  # autocorrelations of the residuals, and a sum of them that matters
_KURTOSIS, _UNEXPLAINED = 12, 0.5**0.5


def doubts(result: SparseResult) -> list[str]:
    """Where the residuals are not the independent noise that the probabilities rest on."""
    observed, fitted = result.target_and_fitted
    misses = observed.values - fitted.values
    point = observed["point"].values
    lags = range(1, min(_LAGS, 1 + len(point) // 20) + 1)
    pairs = {lag: np.flatnonzero(point[lag:] - point[:-lag] == lag) for lag in lags}
    noise = result.posterior["noise_sd"].values.mean(axis=(0, 1))
    patterned, spiky, vague = [], [], []
    for name, miss, target, sd in zip(
        result.equations, misses.T, observed.values.T, noise, strict=True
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
