"""The centred and non-centred programs. `test_nuts.py` checks their plainer posteriors too."""

import json

import numpy as np
import pytest
import stanli

import stanbat as sb
from tests.fade.twins import CURVES, by_importance_sampling, ragged_fleet, weak_model
from tests.helpers import assert_same_moments, moments, quick_fit, rough_fit, short_pilot, slow_but

FORMS = ["centered", "non_centered"]
WISHART = {"covariance": sb.InverseWishart(25), "noise_variance": sb.InverseGamma(6, 0.015)}
SQUARED = {"a_variance": sb.Uniform(1e-4, 9e-4), "z": sb.Beta(60, 45), "b": sb.Gamma(10, 4000)}
CASES = {
    "squared": ("custom", SQUARED, {"parameterization": "non_centered", "noise": "student_t"}),
    "skewed": ("custom", {}, {"parameterization": "centered", "noise": "skew_normal"}),
    "wishart": (
        "double_exponential",
        WISHART,
        {"parameterization": "non_centered", "residuals": "independent"},
    ),
}


@pytest.mark.parametrize("case", slow_but("squared", list(CASES)))
def test_other_priors_and_noise_match_importance_sampling(case):
    name, priors, options = CASES[case]
    data = ragged_fleet(0.04)
    model = weak_model(name, priors, **options)
    fit = quick_fit(model, data, chains=2, draws=1000, warmup=300, target_accept=0.9)
    assert_same_moments(moments(fit), by_importance_sampling(fit, name, data, 100_000))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CURVES)
def test_a_fit_has_the_quantities_of_the_tuned_form(name, form):
    make, _, priors = CURVES[name]
    data = ragged_fleet(0.004)
    fits = [
        rough_fit(make(priors=priors, parameterization=p), data, "nuts", chains=1, max_depth=3)
        for p in (form, "auto")
    ]
    assert fits[0].idata["posterior"].sizes == fits[1].idata["posterior"].sizes
    assert set(fits[0].idata["posterior"]) == set(fits[1].idata["posterior"])
    assert "pilot" not in fits[0].model.stan_code()


@pytest.mark.parametrize("form", FORMS)
def test_a_formula_may_use_the_programs_own_names(form):
    taken = ["mu", "tau", "unit", "z", "real"]
    priors = {name: sb.LogNormal(-1, 0.1) for name in taken}
    formula = "mu + unit + z - real * cycle / (1000 + tau)"
    model = sb.CustomFade(formula, priors=priors, parameterization=form)
    fit = rough_fit(model, ragged_fleet(0.004), "nuts", max_depth=3)
    assert set(taken) <= set(fit.idata["posterior"])


@pytest.mark.parametrize("form", FORMS)
def test_the_posterior_does_not_depend_on_centre_and_unit(form):
    model = sb.DoubleExponentialFade.paper(parameterization=form)
    with short_pilot():
        data = json.loads(json.dumps(model.stan_data(ragged_fleet(0.004))))
    usual = np.array(data["unit"])
    other = data | {"centre": [1, 0, 0, 0], "unit": (usual * [2, 3, 0.5, 7]).tolist()}
    rng = np.random.default_rng(0)
    programs = [stanli.Model(stan_code=model.stan_code(), data=given) for given in (data, other)]
    gaps = []
    for _ in range(5):
        mu, tau = data["centre"] + usual * rng.normal(size=4), usual * rng.lognormal(size=4)
        z, densities = rng.normal(size=(3, 4)), []
        for program, given in zip(programs, (data, other), strict=True):
            point = {"mu": mu, "scaled_tau": tau / given["unit"], "noise_sd": 0.05}
            point |= {"theta": mu + tau * z} if form == "centered" else {"z": z}
            densities.append(program.log_prob_grad(program.unconstrain(point))[0])
        gaps.append(np.diff(densities))
    assert np.ptp(gaps) < 1e-6


@pytest.mark.validate
@pytest.mark.parametrize(
    ("readings", "noise", "better"), [(4, 0.05, "non_centered"), (50, 0.003, "centered")]
)
def test_when_each_form_suits(readings, noise, better):
    """It prints the table in docs/stan.md."""
    options = {"residuals": "independent", "noise_by_cell": False, "bins": None, "outliers": "keep"}
    cycles = np.linspace(0, 1000, readings).round()
    table = sb.PolynomialFade(1, **options).simulate(20, cycles, params={"noise_sd": noise}, seed=1)
    found = {}
    for form in ("auto", *FORMS):
        model = sb.PolynomialFade(1, parameterization=form, **options)
        fit = quick_fit(model, table, chains=2, draws=1000, warmup=400)
        figures, steps = fit.diagnose().figures, fit.idata["sample_stats"]["n_steps"].sum().item()
        found[form] = 1000 * figures["ess_bulk"] / steps
        print(f"\n{readings} readings, {form}: {found[form]:.2g}, {figures['divergences']} diverge")
    assert max(FORMS, key=found.get) == better
