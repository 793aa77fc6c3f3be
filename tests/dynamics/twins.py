"""Slow, plainly right answers for sparse regression."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import special


def enumerate_models(x, y, sds, means=0.0, log_prior=lambda model: 0.0, noise=(0, 0)):
    """Over every model, and a grid of log variances: inclusion, and the means of the coefficients,
    of their squares and of the noise's sd. `noise` is an inverse gamma's, or a fixed variance."""
    rows, count = x.shape
    sds, means = np.broadcast_to(sds, count), np.broadcast_to(means, count)
    fixed = np.isscalar(noise)
    grid = np.exp(np.arange(-24, 12, min(0.1, 0.7 / rows**0.5))) * np.mean(y**2)
    variance = np.array([noise]) if fixed else grid
    base = 0 if fixed else -noise[0] * np.log(variance) - noise[1] / variance
    weights, moments = [], []
    for model in map(np.array, itertools.product([False, True], repeat=count)):
        # y is Normal(x @ means, variance * I + x @ diag(sds**2) @ x.T).
        u, s, vt = np.linalg.svd(x[:, model] * sds[model], full_matrices=False)
        along = u.T @ (miss := y - x[:, model] @ means[model])
        across, spread = np.sum((miss - u @ along) ** 2), s**2 + variance[:, None]
        misfit = (np.log(spread) + along**2 / spread).sum(axis=1) + across / variance
        density = base - (misfit + (rows - len(s)) * np.log(variance)) / 2
        share = special.softmax(density)
        mean = means[model] + sds[model] * ((s * along / spread) @ vt)
        square = mean**2 + sds[model] ** 2 * (1 - (s**2 / spread) @ vt**2)
        found = np.zeros((4, count))
        found[:3, model] = np.ones(model.sum()), share @ mean, share @ square
        found[3] = share @ np.sqrt(variance)
        weights.append(special.logsumexp(density) + log_prior(model))
        moments.append(found)
    inclusion, mean, square, noise_sd = np.tensordot(special.softmax(weights), moments, 1)
    return {"inclusion": inclusion, "mean": mean, "square": square, "noise_sd": noise_sd[0]}


def exact_evidence(x, y, means, variance):
    """With coefficients Normal(means, 1), in rational arithmetic; less rows / 2 * log(variance)."""
    x, y, means = (np.vectorize(Fraction, otypes=[object])(a) for a in (x, y, means))
    stack = np.column_stack([x, y - x @ means])
    matrix, determinant = stack.T @ stack / Fraction(variance), Fraction(1)
    for i in range(len(means)):
        pivot = matrix[i, i] + 1
        determinant *= pivot
        matrix = matrix - np.outer(matrix[:, i], matrix[i]) / pivot
    return -(math.log(determinant) + float(matrix[-1, -1])) / 2


def correlated_library(seed, rows, count=8, correlation=0.9):
    """Columns `x0`, ... in odd units that share two factors, and a `y` that three of them drive."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((rows, 2))[:, np.arange(count) % 2]
    x = correlation**0.5 * factors + (1 - correlation) ** 0.5 * rng.standard_normal((rows, count))
    y = x[:, rng.choice(count, 3, replace=False)] @ rng.normal(1, 0.3, 3)
    y += rng.normal(0, 0.25 * (rows * (1 - correlation)) ** 0.5, rows)
    x *= 10 ** rng.uniform(-2, 2, count)
    return pd.DataFrame(x, columns=[f"x{i}" for i in range(count)]).assign(y=y)


def default_sds(table):
    rms = np.sqrt((table**2).mean())
    return 10 * rms["y"] / rms.drop("y").to_numpy()


def true_terms(fit, truth):
    """Whether the terms that are more likely in than out are exactly the true ones."""
    likely = fit.inclusion() > 0.5
    return all(set(likely.index[likely[name]]) == set(terms) for name, terms in truth.items())
