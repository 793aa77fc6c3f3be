"""NUTS against answers that share no code with it."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.fade.inference.nuts_coordinates import Coordinates
from stanbat.fade.specification import draws
from tests.fade.twins import (
    CURVES,
    RAW,
    by_importance_sampling,
    dense_log_likelihood,
    linear_case,
    ragged_fleet,
    weak_model,
)
from tests.helpers import SIGMAS, assert_same_moments, moments, quick_fit, tidy

PARAMETERIZATIONS = ["auto", "centered", "non_centered"]


@pytest.mark.parametrize("parameterization", PARAMETERIZATIONS)
@pytest.mark.parametrize("residuals", ["correlated", "independent"])
def test_linear_model_matches_dense_algebra_and_quadrature(parameterization, residuals):
    model, data, exact = linear_case(residuals, parameterization)
    assert_same_moments(moments(quick_fit(model, data, draws=2000, warmup=400)), exact)


@pytest.mark.parametrize(
    ("name", "parameterization"),
    [
        *((name, "auto") for name in CURVES),
        ("custom", "centered"),
        ("custom", "non_centered"),
        # The plain forms mix slowly on these curves.
        pytest.param("knee", "centered", marks=pytest.mark.validate),
        pytest.param("spline", "non_centered", marks=pytest.mark.validate),
    ],
)
def test_whole_model_matches_importance_sampling_from_the_prior(name, parameterization):
    """Covers every link and Jacobian, the LKJ prior, and both stages of the 'auto' transform."""
    data = ragged_fleet(0.04)
    fit = quick_fit(
        weak_model(name, parameterization=parameterization), data, draws=1500, warmup=400
    )
    assert_same_moments(moments(fit), by_importance_sampling(fit, name, data))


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
    monkeypatch.setattr(draws, "stan_variables", lambda spec: [*keep(spec), "log_lik"])
    monkeypatch.setattr(
        draws, "from_stan", lambda s, design, out: convert(s, design, seen.update(out) or out)
    )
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
    usual, real_data = quick_fit(model, data, draws=1000, warmup=300), Coordinates.data

    def blank(frame):
        given = real_data(frame)
        zeros = {name: 0 * v for name, v in given.items() if name.startswith("pilot_")}
        return given | zeros | {"pilot_hyper_root": np.eye(len(frame.hyper))}

    monkeypatch.setattr(Coordinates, "data", blank)
    assert_same_moments(moments(quick_fit(model, data, draws=1000, warmup=300)), moments(usual))


def test_conjugate_priors_match_importance_sampling():
    priors = {"covariance": sb.InverseWishart(12), "noise_variance": sb.InverseGamma(6, 0.015)}
    data = ragged_fleet(0.04)
    fit = quick_fit(weak_model("double_exponential", priors), data, draws=1000, warmup=300)
    assert_same_moments(moments(fit), by_importance_sampling(fit, "double_exponential", data))


def test_a_nearly_normal_posterior_keeps_one_step_size_and_agrees_with_gibbs():
    model = sb.PolynomialFade(1, residuals="independent", noise_by_cell=False)
    data = model.simulate(cells=30, cycles=20, seed=1)
    fit = quick_fit(model, data, draws=None, warmup=None)
    assert fit.settings["warmup"] == 220
    assert np.ptp(fit.idata["sample_stats"]["step_size"].values) == 0
    other = quick_fit(model, data, method="gibbs", draws=2000, warmup=500, thin=2)
    assert_same_moments(moments(fit), moments(other))
