"""Posteriors of small fade models, by means that share no code with the samplers."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.core.priors import Scalar
from stanbat.fade.analyses.paths import CellPaths
from stanbat.fade.specification import draws
from tests.helpers import tidy, weighted_moments

RAW = {"bins": None, "outliers": "keep"}


def ragged_fleet(noise):
    rng = np.random.default_rng(3)
    grids = {"a": [0, 90, 300, 300, 620, 1000], "b": [40, 500, 700, 1000], "c": [10, 350, 1000]}
    return tidy(
        **{
            name: (grid, 1 - 0.15 * (np.array(grid) / 1000) ** 2 + rng.normal(0, noise, len(grid)))
            for name, grid in grids.items()
        }
    )


def dense_gaussian(data, mean, mean_sd, spread, noise, wander):
    """The linear model as one multivariate Normal: (evidence, posterior mean, covariance)."""
    cycle, cell = data["cycle"].to_numpy(float), pd.factorize(data["cell"])[0]
    basis = np.column_stack([np.ones(len(data)), 2 * cycle / 1000 - 1])
    design = np.hstack([0 * basis, *(basis * (cell == j)[:, None] for j in range(3))])
    prior = np.kron(np.ones((4, 4)), np.diag(mean_sd**2))
    prior += np.kron(np.diag([0, 1, 1, 1]), np.diag(spread**2))
    walk = wander**2 * np.minimum.outer(cycle, cycle) * (cell[:, None] == cell)
    total = design @ prior @ design.T + walk + noise**2 * np.eye(len(data))
    centre = np.tile(mean, 4)
    gain = np.linalg.solve(total, design @ prior).T
    evidence = stats.multivariate_normal.logpdf(data["capacity"], design @ centre, total)
    miss = data["capacity"].to_numpy() - design @ centre
    return evidence, centre + gain @ miss, prior - gain @ design @ prior


def linear_case(residuals, parameterization="auto"):
    """A model, its data, and its posterior moments by quadrature."""
    wander = 1e-3 * (residuals == "correlated")
    priors = {
        "c0": sb.Normal(0.9, 0.1),
        "c1": sb.Normal(-0.1, 0.05),
        "c0_sd": sb.LogNormal(-3.5, 0.4),
        "c1_sd": sb.Fixed(0.02),
        "noise_sd": sb.Uniform(0.01, 0.06),
        **({"wander_sd": sb.Fixed(wander)} if wander else {}),
    }
    model = sb.PolynomialFade(
        1,
        covariance="diagonal",
        residuals=residuals,
        noise_by_cell=False,
        parameterization=parameterization,
        priors=priors,
        **RAW,
    )
    return model, ragged_fleet(0.02), linear_moments(wander)


@cache
def linear_moments(wander):
    data = ragged_fleet(0.02)
    shares = (np.arange(50) + 0.5) / 50
    weights, firsts, seconds = [], [], []
    for z in np.linspace(-5, 5, 31):
        for noise in 0.01 + 0.05 * shares:
            spread = np.array([np.exp(-3.5 + 0.4 * z), 0.02])
            evidence, mean, covariance = dense_gaussian(
                data, np.array([0.9, -0.1]), np.array([0.1, 0.05]), spread, noise, wander
            )
            weights.append(evidence - z**2 / 2)
            firsts.append([*mean, spread[0], noise])
            seconds.append([*(mean**2 + np.diag(covariance)), spread[0] ** 2, noise**2])
    first, second = special.softmax(weights) @ firsts, special.softmax(weights) @ seconds
    labels = [f"c{k}{who}" for who in ("_typical", "[a]", "[b]", "[c]") for k in (0, 1)]
    return pd.DataFrame(
        {"mean": first, "sd": np.sqrt(second - first**2)}, [*labels, "c0_sd", "noise_sd"]
    )


# Each curve written out again, by hand, as its definition has it.
def spline(t, p):
    s = t / p["knee"]
    cubic = p["slope"] * s + p["bend"] * (s**2 - s) + p["twist"] * (s**3 - 1.5 * s**2 + 0.5 * s)
    return p["initial"] + cubic + p["turn"] * np.where(s > 1, (s - 1) ** 3, 0)


def double_exponential(t, p):
    first = (p["initial"] - p["amplitude"]) * np.exp(p["rate"] * t)
    return first + p["amplitude"] * np.exp(p["second_rate"] * t)


def knee(t, p):
    s, w, k = t / p["life"], p["knee_share"], p["sharpness"]
    shape = (1 - w) * s ** p["power"] + w * (np.exp(k * s) - 1) / (np.exp(k) - 1)
    return p["initial"] - (p["initial"] - 0.8 * p["initial"]) * shape


def polynomial(t, p):
    return sum(p[f"c{k}"] * special.eval_legendre(k, 2 * t / 1000 - 1) for k in range(5))


def custom(t, p):
    return p["a"] - p["b"] * t ** p["z"] - 0.01 * np.tanh(t / 400) / (1 + p["z"] ** 2)


CUSTOM = "a - b * cycle^z - 0.01 * tanh(cycle / T) / (1 + z**2)"
CUSTOM_PRIORS = {
    "a": sb.Normal(1, 0.03),
    "b": sb.LogNormal(-6, 0.3),
    "z": sb.Uniform(0.5, 0.65),
    "T": sb.Fixed(400),
}
CURVES = {
    "polynomial": (
        sb.PolynomialFade,
        polynomial,
        {f"c{k}": sb.Normal({0: 0.95, 1: -0.07}.get(k, 0), 0.025) for k in range(5)},
    ),
    "double_exponential": (
        sb.DoubleExponentialFade,
        double_exponential,
        {
            "initial": sb.Normal(1, 0.03),
            "amplitude": sb.Normal(-0.02, 0.01),
            "rate": sb.Normal(0, 5e-5),
            "second_rate": sb.Normal(2e-3, 3e-4),
        },
    ),
    "spline": (
        sb.SplineFade,
        spline,
        {
            "initial": sb.StudentT(6, 1, 0.03),
            **dict.fromkeys(["slope", "bend", "twist", "turn"], sb.Normal(-0.03, 0.03)),
            "knee": sb.Gamma(60, 0.1),
        },
    ),
    "knee": (
        partial(sb.KneeFade, 0.8),
        knee,
        {"initial": sb.Normal(1, 0.03), "life": sb.LogNormal(7, 0.15)},
    ),
    "custom": (partial(sb.CustomFade, CUSTOM), custom, CUSTOM_PRIORS),
}


def dense_log_likelihood(curve, data, values):
    """For each draw and cell, from the full covariance of a random walk plus noise."""
    result = []
    for j, (_, rows) in enumerate(data.groupby("cell", sort=False)):
        t = rows["cycle"].to_numpy(float)
        p = {name: v[:, j, None] if v.ndim > 1 else v[:, None] for name, v in values.items()}
        p = {"noise_factor": np.ones((1, 1)), "wander_sd": np.zeros((1, 1))} | p
        miss = (rows["capacity"].to_numpy() - curve(t, p)) / p["noise_factor"]
        covariance = (p["noise_sd"] ** 2)[..., None] * np.eye(len(t))
        covariance = covariance + (p["wander_sd"] ** 2)[..., None] * np.minimum.outer(t, t)
        squares = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(axis=1)
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        result.append(-(squares + volume) / 2 - len(t) * np.log(p["noise_factor"][:, 0]))
    return np.column_stack(result)


def weak_model(name, more=None, **options):
    make, _, priors = CURVES[name]
    noise = {"noise_sd": sb.LogNormal(-3, 0.3), "wander_sd": sb.HalfNormal(1e-3)}
    if options.get("parameterization") == "centered":
        # A centred sampler cannot reach into a funnel, so keep each spread well away from zero.
        usual = make(priors=priors).priors
        priors = priors | {
            key: sb.LogNormal(np.log(Scalar(key, usual[key]).quantile(0.5)), 0.2)
            for key in usual
            if key.endswith("_sd")
        }
    if options.get("residuals") == "independent":
        del noise["wander_sd"]
    if "noise_variance" in (more or {}):
        del noise["noise_sd"]
    return make(priors=priors | noise | (more or {}), **RAW, **options)


def by_importance_sampling(fit, name, data, count=300_000):
    """From the prior. Noise that is not normal has no dense form, and uses the NumPy filter."""
    spec, cells, rng = result_of(fit).specification, result_of(fit).cells, np.random.default_rng(0)
    population = draws.population_from_prior(spec, count, rng)
    prior = draws.new_cells(spec, population, len(cells), rng)
    own = {key: value for key, value in prior.items() if key != "correlation"}
    own |= {key: np.full(count, value) for key, value in spec.fixed.items()}
    with np.errstate(all="ignore"):  # a few prior curves overflow, and so have no weight
        if spec.noise == "normal":
            likelihood = dense_log_likelihood(CURVES[name][1], data, own)
        else:
            paths = (
                CellPaths(spec, draws.of_cell(spec, prior, j), points)
                for j, points in enumerate(result_of(fit).points)
            )
            likelihood = np.hstack([path.log_likelihood() for path in paths])
    return weighted_moments(draws.to_dataset(spec, prior, cells, 1), likelihood.sum(axis=1))
