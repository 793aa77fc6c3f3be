"""The discharge model's samplers, against importance sampling from the prior."""

import numpy as np
import pytest

import stanbat as sb
from stanbat.discharge.inference import nuts_program
from stanbat.discharge.specification import spline
from tests.discharge.twins import from_the_prior, papers_spline
from tests.helpers import assert_same_moments, moments, quick_fit, weighted_moments

WEAK = {
    "start": sb.Normal(4, 0.03),
    "slope": sb.StudentT(8, -0.65, 0.05),
    "bend": sb.Normal(0.3, 0.1),
    "twist": sb.Fixed(-0.6),
    "duration": sb.LogNormal(8.2, 0.01),
    "knot_share": sb.Uniform(0.4, 0.8),
    **{f"{name}_trend": sb.Normal(0, 0.02) for name in spline.NAMES},
    **{f"{name}_sd": sb.LogNormal(-4, 0.4) for name in spline.NAMES},
    "duration_trend": sb.Normal(-0.1, 0.01),
    "bend_trend": sb.Fixed(0),
    "bend_sd": sb.Fixed(0.05),
    "duration_sd": sb.Uniform(0.002, 0.01),
    "knot_share_sd": sb.HalfNormal(0.5),
    "noise_sd": sb.LogNormal(-1.9, 0.03),
}


@pytest.fixture(scope="module")
def weighted_prior():
    """A model, its data, and the posterior's moments."""
    model = sb.DischargeSpline(priors=WEAK)
    data = model.simulate([1, 4, 9], samples=12, params={"noise_sd": 0.03}, seed=1)
    spec, curves = (
        model._specification_for(data, None),
        model._screen(sb.read_curves(data))[0].curves,
    )
    prior = from_the_prior(spec, curves.cycles, 200_000, np.random.default_rng(0))
    values, likelihood = spec.values(prior.theta), -len(curves.time) * np.log(prior.noise_sd)
    for j in range(3):
        time, voltage = curves.samples(j)
        miss = voltage - papers_spline(time, *values[:, j].T[..., None])
        likelihood -= (miss**2).sum(axis=1) / (2 * prior.noise_sd**2)
    return model, data, weighted_moments(spec.to_dataset(prior, curves.cycles, 1), likelihood)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"warmup": 300}, marks=pytest.mark.slow),
        pytest.param({"method": "gibbs", "warmup": 600}, marks=pytest.mark.native),
        pytest.param(
            {"method": "gibbs", "scheme": "paper", "thin": 100},
            marks=[pytest.mark.native, pytest.mark.slow],
        ),
    ],
    ids=["nuts", "gibbs", "paper"],
)
def test_the_posterior_matches_importance_sampling_from_the_prior(
    options, weighted_prior, monkeypatch
):
    monkeypatch.setattr(nuts_program, "_REACH", 1)  # so that NUTS often needs the early samples
    model, data, expected = weighted_prior
    fit = quick_fit(model, data, draws=1000, **options)
    assert_same_moments(moments(fit), expected)
