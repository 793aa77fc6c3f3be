"""NUTS against answers that share no code with it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import SIGMAS, assert_same_moments, moments, quick_fit, tidy
from scipy import special, stats

import stanbat as sb
from stanbat.core.diagnostics import flatten
from stanbat.core.priors import Scalar
from stanbat.fade import draws
from stanbat.fade.frame import Frame

PARAMETERIZATIONS = ["auto", "centered", "non_centered"]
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


@pytest.mark.parametrize("parameterization", PARAMETERIZATIONS)
@pytest.mark.parametrize("residuals", ["correlated", "independent"])
def test_linear_model_matches_dense_algebra_and_quadrature(parameterization, residuals):
    data, wander = ragged_fleet(0.02), 1e-3 * (residuals == "correlated")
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
    exact = pd.DataFrame(
        {"mean": first, "sd": np.sqrt(second - first**2)}, [*labels, "c0_sd", "noise_sd"]
    )
    assert_same_moments(moments(quick_fit(model, data, draws=2000, warmup=400)), exact)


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
        miss = (rows["capacity"].to_numpy() - curve(t, p)) / p["noise_factor"]
        covariance = (p["noise_sd"] ** 2)[..., None] * np.eye(len(t))
        covariance = covariance + (p["wander_sd"] ** 2)[..., None] * np.minimum.outer(t, t)
        squares = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(axis=1)
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        result.append(-(squares + volume) / 2 - len(t) * np.log(p["noise_factor"][:, 0]))
    return np.column_stack(result)


def weak_model(name, **options):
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
    return make(priors=priors | noise, **RAW, **options)


@pytest.mark.parametrize(
    ("name", "parameterization"),
    [(name, "auto") for name in CURVES] + [("knee", "centered"), ("spline", "non_centered")],
)
def test_whole_model_matches_importance_sampling_from_the_prior(name, parameterization):
    """Covers every link and Jacobian, the LKJ prior, and both stages of the 'auto' transform."""
    data = ragged_fleet(0.04)
    fit = quick_fit(
        weak_model(name, parameterization=parameterization), data, draws=1500, warmup=400
    )
    structure, rng = fit._structure, np.random.default_rng(0)
    prior = draws.new_cells(structure, draws.population_from_prior(structure, 300_000, rng), 3, rng)
    own = {key: value for key, value in prior.items() if key != "correlation"}
    with np.errstate(all="ignore"):  # a few prior curves overflow, and so have no weight
        likelihood = dense_log_likelihood(CURVES[name][1], data, own).sum(axis=1)
    weights = special.softmax(np.nan_to_num(likelihood, nan=-np.inf, neginf=-np.inf))
    assert 1 / (weights**2).sum() > 500

    labels, values = flatten(draws.to_dataset(structure, prior, ["a", "b", "c"], chains=1))
    mean = weights @ values[0]
    squares = (values[0] - mean) ** 2
    variance = weights @ squares
    expected = {
        "mean": mean,
        "sd": np.sqrt(variance),
        "mean_error": np.sqrt(weights**2 @ squares),
        "sd_error": np.sqrt(weights**2 @ (squares - variance) ** 2 / variance) / 2,
    }
    assert_same_moments(moments(fit), pd.DataFrame(expected, labels))


@pytest.mark.parametrize("name", CURVES)
def test_pointwise_likelihood_sums_to_the_dense_one(name):
    data = ragged_fleet(0.04)
    fit = quick_fit(weak_model(name), data, draws=20).add_groups("log_likelihood")
    posterior = fit.idata["posterior"].to_dataset().drop_vars("correlation")
    values = {key: v.values.reshape(80, *v.shape[2:]) for key, v in posterior.data_vars.items()}
    pointwise = fit.idata["log_likelihood"]["capacity"].groupby("point_cell").sum()
    dense = dense_log_likelihood(CURVES[name][1], data, values)
    np.testing.assert_allclose(pointwise.values.reshape(80, 3), dense, atol=1e-4)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "student_t", "covariance": "diagonal"},
        {"noise": "skew_normal", "residuals": "independent", "parameterization": "centered"},
        {"residuals": "independent", "noise_by_cell": False},
        {"noise": "skew_normal", "parameterization": "non_centered"},
    ],
    ids=lambda options: "-".join(map(str, options.values())) or "default",
)
def test_stan_curve_and_likelihood_equal_their_numpy_twins(name, options, monkeypatch):
    seen, convert, keep = {}, draws.from_stan, draws.stan_variables
    monkeypatch.setattr(draws, "stan_variables", lambda structure: [*keep(structure), "log_lik"])
    monkeypatch.setattr(draws, "from_stan", lambda s, out: convert(s, seen.update(out) or out))
    make, _, priors = CURVES[name]
    long = np.arange(0, 1001, 10)
    wavy = 1 - 0.15 * (long / 1000) ** 2 + 0.004 * np.sin(long)
    data = pd.concat([ragged_fleet(0.004), tidy(binned=(long, wavy))])
    fit = quick_fit(
        make(priors=priors, **options), data, chains=1, draws=10, warmup=30, max_depth=5
    )
    pointwise = fit.add_groups("log_likelihood").idata["log_likelihood"]["capacity"]
    by_cell = pointwise.groupby("point_cell").sum().sel(point_cell=["a", "b", "c", "binned"])
    np.testing.assert_allclose(by_cell, seen["log_lik"], rtol=1e-7, atol=1e-6)


def test_parameterizations_agree_on_real_cells(real):
    data = sb.read_capacity(real("baumhoefer")).query("cycle < 1500")
    data = data[data["cell"].isin(data["cell"].unique()[:6])]
    auto, *others = (
        moments(quick_fit(sb.PolynomialFade(2, parameterization=p), data, draws=1500, warmup=600))
        for p in PARAMETERIZATIONS
    )
    for other in others:
        assert_same_moments(other, auto)


def test_predictions_match_gaussian_process_algebra():
    data, at = ragged_fleet(0.01), np.array([0.0, 200, 500, 850, 1000, 1600])
    values = {"c0_sd": 0.03, "c1_sd": 0.02, "noise_sd": 0.01, "wander_sd": 1e-3}
    priors = {"c0": sb.Normal(0.9, 0.1), "c1": sb.Normal(-0.1, 0.05)}
    priors |= {name: sb.Fixed(value) for name, value in values.items()}
    model = sb.PolynomialFade(1, covariance="diagonal", noise_by_cell=False, priors=priors, **RAW)
    fit = quick_fit(model, data, draws=1500)

    t = np.concatenate([data["cycle"], at, at])
    cell = np.concatenate([data["cell"], ["b"] * len(at), ["new"] * len(at)])
    x, n = 2 * t / 1000 - 1, len(data)
    own = 0.03**2 + 0.02**2 * np.outer(x, x) + 1e-6 * np.minimum.outer(t, t)
    kernel = 0.1**2 + 0.05**2 * np.outer(x, x) + own * (cell[:, None] == cell)
    gain = np.linalg.solve(kernel[:n, :n] + 1e-4 * np.eye(n), kernel[:n, n:]).T
    mean = (0.9 - 0.1 * x)[n:] + gain @ (data["capacity"] - (0.9 - 0.1 * x)[:n])
    sd = np.sqrt(np.diag(kernel[n:, n:] - gain @ kernel[:n, n:]))

    drawn = np.hstack(
        [fit.predict(at, draws=6000, **who)[:, 0] for who in ({"cells": "b"}, {"new_cell": True})]
    )
    effective = min(fit.summary()[["ess_bulk", "ess_tail"]].min().min(), 6000) / 2
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < SIGMAS / np.sqrt(effective)
    assert np.abs(drawn.std(axis=0) / sd - 1).max() < SIGMAS / np.sqrt(2 * effective)


def test_a_program_gives_the_same_posterior_with_no_pilot(monkeypatch):
    model, data = weak_model("double_exponential"), ragged_fleet(0.04)
    usual, real_data = quick_fit(model, data, draws=1000, warmup=300), Frame.data

    def blank(frame):
        given = real_data(frame)
        zeros = {name: 0 * v for name, v in given.items() if name.startswith("pilot_")}
        return given | zeros | {"pilot_hyper_root": np.eye(len(frame.hyper))}

    monkeypatch.setattr(Frame, "data", blank)
    assert_same_moments(moments(quick_fit(model, data, draws=1000, warmup=300)), moments(usual))
