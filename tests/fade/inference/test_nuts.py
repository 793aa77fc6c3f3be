"""NUTS against answers that share no code with it."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.fade.inference import nuts_program
from stanbat.fade.inference.nuts_coordinates import Coordinates
from tests.fade.twins import (
    CURVES,
    by_importance_sampling,
    dense_log_likelihood,
    linear_case,
    ragged_fleet,
    weak_model,
)
from tests.helpers import assert_same_moments, moments, quick_fit, rough_fit, slow_but, tidy

PARAMETERIZATIONS = ["auto", "centered", "non_centered"]


@pytest.mark.parametrize("parameterization", slow_but("auto", PARAMETERIZATIONS))
@pytest.mark.parametrize("residuals", ["correlated", "independent"])
def test_linear_model_matches_dense_algebra_and_quadrature(parameterization, residuals):
    model, data, exact = linear_case(residuals, parameterization)
    assert_same_moments(moments(quick_fit(model, data, draws=2000, warmup=400)), exact)


@pytest.mark.parametrize(
    ("name", "parameterization"),
    [
        *slow_but(("custom", "auto"), [(name, "auto") for name in CURVES]),
        pytest.param("custom", "centered", marks=pytest.mark.slow),
        pytest.param("custom", "non_centered", marks=pytest.mark.slow),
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
    fit = rough_fit(weak_model(name), data, "nuts", draws=40).add_groups("log_likelihood")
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
        {"noise": "skew_normal", "residuals": "independent"},
        {"residuals": "independent", "noise_by_cell": False},
        {"noise": "skew_normal"},
    ],
    ids=lambda options: "-".join(map(str, options.values())) or "default",
)
def test_stan_curve_and_likelihood_equal_their_numpy_twins(name, options, monkeypatch):
    seen, convert, keep = {}, nuts_program._values, nuts_program._kept
    monkeypatch.setattr(nuts_program, "_kept", lambda spec: [*keep(spec), "log_lik"])
    monkeypatch.setattr(
        nuts_program, "_values", lambda s, design, out: convert(s, design, seen.update(out) or out)
    )
    make, _, priors = CURVES[name]
    long = np.arange(0, 1001, 10)
    wavy = 1 - 0.15 * (long / 1000) ** 2 + 0.004 * np.sin(long)
    data = pd.concat([ragged_fleet(0.004), tidy(binned=(long, wavy))])
    fit = rough_fit(make(priors=priors, **options), data, "nuts", chains=1, draws=10)
    pointwise = fit.add_groups("log_likelihood").idata["log_likelihood"]["capacity"]
    by_cell = pointwise.groupby("point_cell").sum().sel(point_cell=["a", "b", "c", "binned"])
    np.testing.assert_allclose(by_cell, seen["log_lik"], rtol=1e-7, atol=1e-6)


@pytest.mark.slow
def test_parameterizations_agree_on_real_cells(real):
    data = sb.read_capacity(real("baumhoefer")).query("cycle < 1500")
    data = data[data["cell"].isin(data["cell"].unique()[:6])]
    auto, *others = (
        moments(quick_fit(sb.PolynomialFade(2, parameterization=p), data, draws=1500, warmup=600))
        for p in PARAMETERIZATIONS
    )
    for other in others:
        assert_same_moments(other, auto)


@pytest.mark.slow
def test_a_program_gives_the_same_posterior_with_no_pilot(monkeypatch):
    model, data = weak_model("double_exponential"), ragged_fleet(0.04)
    usual, real_data = quick_fit(model, data, draws=1000, warmup=300), Coordinates.data

    def blank(coordinates):
        given = real_data(coordinates)
        zeros = {name: 0 * v for name, v in given.items() if name.startswith("pilot_")}
        return given | zeros | {"pilot_hyper_root": np.eye(len(coordinates.hyper))}

    monkeypatch.setattr(Coordinates, "data", blank)
    assert_same_moments(moments(quick_fit(model, data, draws=1000, warmup=300)), moments(usual))


@pytest.mark.slow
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
