"""Gibbs for the fade models, against answers that share no code with it."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import stanbat as sb
from stanbat.core import diagnostics
from stanbat.core.reruns import TOO_DEAR
from stanbat.fade.specification.curves import Scales
from stanbat.native import gibbs
from tests.fade.twins import CURVES, by_importance_sampling, linear_case, ragged_fleet, weak_model
from tests.helpers import (
    SIGMAS,
    assert_same_moments,
    moments,
    no_pictures,
    quick_fit,
    short_pilot,
    slow_but,
    tidy,
)

pytestmark = pytest.mark.native
PLAIN = {"residuals": "independent", "noise_by_cell": False}
CONJUGATE = {"covariance": sb.InverseWishart(12), "noise_variance": sb.InverseGamma(6, 0.015)}


def gibbs_fit(model, data, **options):
    return quick_fit(
        model, data, **{"method": "gibbs", "draws": 1500, "warmup": 600, "thin": 4, **options}
    )


@pytest.mark.parametrize("scheme", ["collapsed", "paper"])
@pytest.mark.parametrize("residuals", ["correlated", "independent"])
def test_linear_model_matches_dense_algebra_and_quadrature(residuals, scheme):
    model, data, exact = linear_case(residuals)
    assert_same_moments(moments(gibbs_fit(model, data, scheme=scheme, draws=5000)), exact)


CASES = {
    **{name: (name, {}, {}) for name in ("polynomial", "double_exponential", "spline", "knee")},
    "student_t": ("double_exponential", {}, {"noise": "student_t", "covariance": "diagonal"}),
    "skew": ("knee", {}, {"noise": "skew_normal"}),
    "skew, no walk": ("polynomial", {}, {"noise": "skew_normal", **PLAIN}),
    "own noise": ("spline", {}, {"residuals": "independent"}),
    "conjugate": ("polynomial", CONJUGATE, PLAIN),
    "variances": ("double_exponential", {"initial_variance": sb.Uniform(1e-5, 1e-3)}, PLAIN),
    "fixed": (
        "knee",
        {"power": sb.Fixed(0.5), "life_sd": sb.Fixed(0.1), "noise_spread": sb.Fixed(0.2)},
        {},
    ),
    "nothing linear": ("knee", {"initial": sb.Uniform(0.95, 1.05)}, {}),
}


@pytest.mark.parametrize("case", slow_but("polynomial", CASES))
def test_whole_model_matches_importance_sampling_from_the_prior(case):
    (name, priors, options), data = CASES[case], ragged_fleet(0.04)
    fit = gibbs_fit(weak_model(name, priors, **options), data)
    assert_same_moments(moments(fit), by_importance_sampling(fit, name, data, 150_000))


@short_pilot()
@pytest.mark.parametrize(("noise", "wander", "life"), [(0.002, 0, 265), (0.0005, 0.0002, 330)])
def test_an_odd_cell_moves_between_closely_fitted_and_noisy(noise, wander, life):
    """It has one unknown and its noise factor, so a grid gives the answer."""
    cycles, residuals = np.linspace(0, 200, 6), "correlated" if wander else "independent"
    fixed = {"initial": 1, "knee_share": 0.3, "sharpness": 3, "power": 0.7, "life_sd": 0.15}
    fixed |= {"noise_sd": noise, "noise_spread": 0.6} | ({"wander_sd": wander} if wander else {})
    priors = {name: sb.Fixed(value) for name, value in fixed.items()}
    priors["life"] = sb.LogNormal(np.log(1000), 0.02)

    def curve(s):
        return 1 - 0.2 * (0.7 * s**0.7 + 0.3 * np.expm1(3 * s) / np.expm1(3))

    lives, factors = np.meshgrid(np.linspace(5, 8.5, 1400), np.linspace(-4, 5, 200))
    misfit = curve(cycles / life) - curve(cycles / np.exp(lives)[..., None])
    usual = noise**2 * np.eye(6) + wander**2 * np.minimum.outer(cycles, cycles)
    squares = (misfit @ np.linalg.inv(usual) * misfit).sum(axis=-1) * np.exp(-2 * factors)
    squares += (lives - np.log(1000)) ** 2 / (0.15**2 + 0.02**2) + (factors / 0.6) ** 2
    weights = np.exp(-squares / 2 - 6 * factors)
    exact = np.average(factors < 0, weights=weights)
    assert 0.1 < exact < 0.9

    model = sb.KneeFade(0.8, residuals=residuals, outliers="keep", priors=priors)
    fit = gibbs_fit(model, tidy(odd=(cycles, curve(cycles / life))), warmup=1000, thin=2)
    assert fit.diagnose().ok
    quiet = (fit.idata["posterior"].to_dataset()[["noise_factor"]] < 1).astype(float)
    found = diagnostics.moments(quiet).iloc[0]
    assert abs(found["mean"] - exact) < SIGMAS * found["mean_error"] < 0.05


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
@pytest.mark.slow
def test_the_papers_scheme_matches_importance_sampling(covariance):
    """With enough cells for the regressions that draw the covariance."""
    rng, cycles = np.random.default_rng(1), np.array([0, 300, 600, 1000])
    cells = {f"c{j}": (cycles, 1 - 1.5e-4 * cycles + rng.normal(0, 0.08, 4)) for j in range(7)}
    data, priors = tidy(**cells), {"noise_sd": sb.LogNormal(-1.8, 0.05)}
    # A random walk crosses the prior only if the cells spread about as widely as it does.
    spreads = {"initial": 0.02, "amplitude": 0.007, "rate": 4e-5, "second_rate": 2e-4}
    priors |= {f"{name}_sd": sb.LogNormal(np.log(sd), 0.4) for name, sd in spreads.items()}
    model = weak_model("double_exponential", priors, covariance=covariance, **PLAIN)
    fit = gibbs_fit(model, data, scheme="paper", thin=100, warmup=5000)
    assert_same_moments(
        moments(fit), by_importance_sampling(fit, "double_exponential", data, 100_000)
    )
    assert 0.2 < fit.idata["sample_stats"]["acceptance_rate"].mean() < 0.7


def test_inverse_wishart_has_the_marginals_that_it_states():
    model = sb.PolynomialFade(2, priors={"covariance": sb.InverseWishart(6, {"c0": 0.04})})
    spec = model._specification(Scales())
    sds, _ = spec.covariance.draw(np.random.default_rng(0), 5000)
    assert stats.kstest(sds[:, 0] ** 2, stats.invgamma(2, scale=0.02).cdf).pvalue > 1e-3
    usual = np.exp(sb.PolynomialFade(2).priors["c1_sd"].log_mean)
    assert stats.binomtest(int((sds[:, 1] < usual).sum()), 5000).pvalue > 1e-3


@short_pilot()
def test_the_seed_alone_decides_the_draws(fleet):
    one, many, fewer, other = (
        gibbs_fit(sb.SplineFade(noise="student_t"), fleet, draws=30, warmup=200, **options)
        .idata["posterior"]
        .to_dataset()
        for options in ({"cores": 1}, {"cores": 7}, {"chains": 2}, {"seed": 2})
    )
    xr.testing.assert_identical(one, many)
    xr.testing.assert_identical(one.isel(chain=[0, 1]), fewer)
    assert not one.equals(other)
    assert len(np.unique(one["noise_sd"][:, -1])) == 4


@no_pictures()
def test_a_fit_is_whole_and_survives_saving(fleet, tmp_path):
    fit = gibbs_fit(sb.PolynomialFade.paper(conjugate=True), fleet, draws=50, warmup=50, thin=1)
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (again.model, dict(again.priors), again.settings) == (
        fit.model,
        dict(fit.priors),
        fit.settings,
    )
    assert again.summary().equals(fit.summary())
    assert again.add_groups().forecast().summary().equals(fit.forecast().summary())
    page = again.report(tmp_path / "fit.html").read_text()
    assert "InverseWishart" in page
    assert "Stan program" not in page


def test_a_short_run_warns_and_an_automatic_one_is_lengthened(fleet, monkeypatch):
    with pytest.warns(sb.ConvergenceWarning, match="ESS"):
        sb.PolynomialFade().fit(fleet, method="gibbs", draws=40, seed=1, progress=False)
    monkeypatch.setattr(sb.core.diagnostics, "MIN_ESS", 500)
    monkeypatch.setattr(gibbs, "futile", lambda *figures: None)
    model = sb.PolynomialFade(1, **PLAIN)
    monkeypatch.setattr(gibbs, "DRAWS", 100)
    monkeypatch.setattr(gibbs, "WARMUP", 20)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(fleet, method="gibbs", seed=1, progress=False)
    assert sum("was replaced" in note for note in fit.notes) == 1
    assert (fit.settings["thin"], fit.settings["warmup"]) == (12, 40)  # of 4, and 20
    assert fit.notes[-1] == TOO_DEAR
    assert TOO_DEAR in str(caught[0].message)
    assert [warning.category for warning in caught] == [sb.ConvergenceWarning]


def test_one_cell_exact_data_and_tiny_units():
    cycles = np.arange(1, 200)
    for unit in (1, 1e-6):
        fit = gibbs_fit(
            sb.PolynomialFade(1), tidy(a=(cycles, unit * (1 - cycles / 1000))), draws=200
        )
        assert fit.predict(300).median() / unit == pytest.approx(0.7, abs=0.01)


class Homemade(sb.Normal):
    pass


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"initial": Homemade(1, 1)}, {}, "cannot take the prior Homemade.* for 'initial'"),
        ({}, {"scheme": "plain"}, "Valid: collapsed, paper"),
        ({}, {"thin": 0}, "thin must be"),
        ({}, {"engine": "embedded"}, "Unknown option 'engine'.*scheme"),
        ({}, {"draws": 2**31 - 1, "chains": 1000}, "no memory"),
        ({"covariance": sb.LKJ(1)}, {}, "takes an InverseWishart"),
        ({"covariance": sb.InverseWishart(3)}, {}, "df of at least 5"),
        ({"covariance": sb.InverseWishart(9), "life_sd": sb.Fixed(1)}, {}, "also settles life_sd"),
        ({"covariance": sb.InverseWishart(9, {"lif": 1})}, {}, "Did you mean 'life'"),
        ({"life_sd": sb.InverseWishart(9)}, {}, "is a prior for 'covariance'"),
        ({"noise_sd": sb.Fixed(1), "noise_variance": sb.Fixed(1)}, {}, "not for both"),
    ],
)
@short_pilot()
def test_refusals(priors, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        gibbs_fit(sb.KneeFade(priors=priors), ragged_fleet(0.01), **options)


def test_a_custom_formula_has_only_nuts_and_may_use_the_new_names():
    with pytest.raises(sb.StanbatError, match=r"Valid: nuts\."):
        gibbs_fit(weak_model("custom"), ragged_fleet(0.01))
    priors = dict.fromkeys(["covariance", "noise_variance"], CURVES["custom"][2]["a"])
    model = sb.CustomFade("covariance - noise_variance * cycle", priors=priors)
    assert {"correlation", "noise_sd"} <= set(model.priors)
