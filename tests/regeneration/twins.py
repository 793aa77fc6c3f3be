"""The regeneration model by dense algebra and by fine steps, sharing no code with stanbat's."""

import numpy as np
from scipy import stats

NAMES = ("drift", "diffusion", "decay", "recovery_mean", "recovery_sd", "shift_mean", "shift_sd")
# The paper's capacity rises to 60. Mirrored, it falls from 60 to 0, and each sign is reversed.
TABLE_2 = dict(zip(NAMES, (-0.01, 0.1, 0.02, 5, 3, 0, 1), strict=True))
BAD_START = dict(zip(NAMES, (-1, 5, 0.1, 1, 0.1, -4, 10), strict=True))
FIGURE_3 = {
    "fixed": TABLE_2 | {"recovery_sd": 0, "shift_mean": -1, "shift_sd": 0},
    "random": TABLE_2,
}
FIGURE_3_RESTS = np.arange(1000, 20_000, 1000)


def dense(table, p):
    """One cell: the log-likelihood, and the mean and covariance of (recoveries, shifts)."""
    t, q = (table[name].to_numpy(float) for name in ("cycle", "capacity"))
    first = np.flatnonzero(table["rest"].to_numpy()[1:]) + 1
    last = np.append(first[1:], len(t))[: len(first)] - 1
    since = t[1:, None] >= t[first]
    faded = np.exp(-p["decay"] * (np.minimum(t[1:, None], t[last]) - t[first]).clip(0))
    design = np.hstack([since * faded, since])
    mean = np.repeat([p["recovery_mean"], p["shift_mean"]], len(first))
    prior = np.diag(np.repeat([p["recovery_sd"] ** 2, p["shift_sd"] ** 2], len(first)))
    elapsed = t[1:] - t[0]
    total = design @ prior @ design.T + p["diffusion"] ** 2 * np.minimum.outer(elapsed, elapsed)
    miss = q[1:] - q[0] - p["drift"] * elapsed - design @ mean
    gain = np.linalg.solve(total, design @ prior).T
    return (
        stats.multivariate_normal.logpdf(miss, cov=total),
        mean + gain @ miss,
        prior - gain @ design @ prior,
    )


def stepped_lives(p, margin, rests, paths, step, horizon, rng, transient=0.0):
    """Each path ends at the first step at which it is at or below the threshold, or touched it."""
    lives, alive = np.full(paths, np.inf), np.arange(paths)
    level, left = np.full(paths, float(margin)), transient + np.zeros(paths)
    rests, per_cycle = {round(rest / step) for rest in rests}, round(1 / step)
    frozen = {rest - k for rest in rests for k in range(per_cycle)}
    variance, kept = p["diffusion"] ** 2 * step, np.exp(-p["decay"] * step)
    for i in range(1, round(horizon / step) + 1):
        before, left = level, left * (i not in frozen)
        level = (
            level
            + p["drift"] * step
            - left * (1 - kept)
            + np.sqrt(variance) * rng.standard_normal(len(alive))
        )
        left = left * kept
        near = np.flatnonzero(before * level < 10 * variance)
        ended = near[rng.exponential(size=len(near)) > 2 * before[near] * level[near] / variance]
        if i in rests:
            left = rng.normal(p["recovery_mean"], p["recovery_sd"], len(alive))
            level = level + left + rng.normal(p["shift_mean"], p["shift_sd"], len(alive))
            ended = np.union1d(ended, np.flatnonzero(level <= 0))
        if len(ended):
            lives[alive[ended]] = i * step
            alive, level, left = (np.delete(array, ended) for array in (alive, level, left))
            if not len(alive):
                break
    return lives


def distance(found, lives):
    """Kolmogorov's, at the cycles of a stanbat distribution."""
    empirical = np.searchsorted(np.sort(lives), found["remaining"].values + 1e-9) / len(lives)
    return float(np.abs(found["distribution"].values.ravel() - empirical).max())
