"""Sampling a circuit: by MH and PMMH on a record, and by NUTS on a spectrum."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import stanbat as sb
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.core.fit import result_of
from tests.circuit.runs import brief_fit
from tests.circuit.twins import PAPERS, REFERENCE, TABLE_1
from tests.helpers import assert_same_moments, moments, quick_fit, weighted_moments


def weighted(spec, prior, log_weights):
    drawn = {name: (("chain", "draw"), prior[name][None]) for name in spec.free}
    return weighted_moments(xr.Dataset(drawn), log_weights)


def test_mh_matches_the_reference_posterior_and_says_what_is_identified(real):
    fit = PAPERS.fit(real("prbs", "reference"), seed=1, progress=False)
    assert fit.diagnose().ok
    assert_same_moments(moments(fit), REFERENCE)
    found = fit.identifiability().loc[list(TABLE_1)]
    np.testing.assert_allclose(found["sd_ratio"], [0.02, 1, 0.74, 1, 0.31, 0.7], atol=0.05)
    assert list(found["verdict"][:4]) == [
        "determined",
        "not determined",
        "partly determined",
        "not determined",
    ]


@pytest.mark.parametrize(
    ("chains", "draws"), [(2, 500), pytest.param(4, 800, marks=pytest.mark.slow)]
)
def test_pmmh_matches_the_reference_posterior(real, chains, draws):
    """A short run; `make validate` has the default one."""
    length = {"chains": chains, "warmup": 800, "draws": draws, "thin": 1}
    fit = quick_fit(PAPERS, real("prbs", "reference"), method="pmmh", **length)
    assert_same_moments(moments(fit), REFERENCE)
    assert 32 <= fit.settings["particles"] <= 256
    assert "conditional acceptance rate" in fit.notes[-1]


WEAK = {
    "R0": sb.Normal(0.02, 0.01),
    **dict.fromkeys(["R1", "R2"], sb.LogNormal(-3.5, 0.5)),
    **dict.fromkeys(["C1", "C2"], sb.Gamma(4, 1)),
    "ocv_offset": sb.Normal(3.7, 0.02),
    "ocv_slope": sb.Fixed(0),
    "sigma_x": sb.Uniform(0.001, 0.01),
    "sigma_y": sb.LogNormal(-3, 0.2),
}


@pytest.mark.native
@pytest.mark.parametrize("case", ["mh", "pmmh", "student_t", "continuous"])
def test_the_posterior_matches_importance_sampling_from_the_prior(case):
    """The order of its two alike branches is in the prior. Unbiased estimates are fair weights."""
    noise = {"noise": "student_t"} if case == "student_t" else {}
    form = "continuous" if case == "continuous" else "explicit"
    model = sb.FractionalCircuit("R0-p(R1,C1)-p(R2,C2)", priors=WEAK, discretization=form, **noise)
    data = model.simulate(sb.prbs(24, hold=3, seed=1), step=0.002, seed=1)
    options = (
        {"method": "mh"} if case in ("mh", "continuous") else {"method": "pmmh", "particles": 4}
    )
    fit = quick_fit(model, data, draws=1500, thin=3, warmup=1500, **options)
    spec, count = result_of(fit).specification, 30_000
    prior, kernel = (
        spec.from_prior(count, np.random.default_rng(0)),
        state_space.kernel(spec, result_of(fit).data, form),
    )
    if noise:
        settings = Filter(4, "bootstrap").settings
        seeds = np.random.default_rng(1).integers(2**32, size=(count, 4)).tolist()
        weights = kernel.estimates(spec.rows(prior), settings, seeds, 1, lambda steps: None)
    else:
        weights = kernel.log_likelihood(spec.rows(prior), 1, lambda steps: None)
    assert_same_moments(moments(fit), weighted(spec, prior, weights))
    drawn = result_of(fit).draws
    assert (drawn["R1"] * drawn["C1"] <= drawn["R2"] * drawn["C2"]).all()


@pytest.mark.native
@pytest.mark.parametrize("method", ["mh", "nuts"])
@pytest.mark.parametrize("noise", ["normal", "student_t"])
def test_a_spectrums_posterior_matches_importance_sampling(noise, method):
    priors = {
        n: sb.LogNormal(mean, 0.15)
        for n, mean in {"L0": -14, "R0": -4, "R1": -4, "CPE1_Q": 0, "W2": -6, "C3": 7}.items()
    }
    priors |= {"CPE1_alpha": sb.Beta(40, 10), "sigma_z": sb.Uniform(0.1, 0.2)}
    model = sb.FractionalCircuit("L0-R0-p(CPE1,R1)-W2-C3", noise=noise, priors=priors)
    data = model.simulate(frequencies=np.geomspace(0.01, 3000, 7), seed=1)
    fit = quick_fit(model, data, method=method, draws=1000, warmup=400)
    prior = result_of(fit).specification.from_prior(100_000, np.random.default_rng(0))
    p, w = {name: v[:, None] for name, v in prior.items()}, 2 * np.pi * data["frequency"].to_numpy()
    z = 1j * w * p["L0"] + p["R0"] + p["W2"] * (1 - 1j) / np.sqrt(w) + 1 / (1j * w * p["C3"])
    z += p["R1"] / (1 + p["R1"] * p["CPE1_Q"] * (1j * w) ** p["CPE1_alpha"])
    scale = p["sigma_z"] * np.hypot(data["z_real"], data["z_imag"]).to_numpy()
    law = stats.t(p["noise_df"], scale=scale) if noise == "student_t" else stats.norm(scale=scale)
    weights = (
        law.logpdf(data["z_real"].to_numpy() - z.real)
        + law.logpdf(data["z_imag"].to_numpy() - z.imag)
    ).sum(axis=1)
    assert_same_moments(moments(fit), weighted(result_of(fit).specification, prior, weights))
    assert model.log_likelihood(data, {name: v[0] for name, v in prior.items()}) == pytest.approx(
        weights[0]
    )


def test_a_branch_too_fast_for_the_explicit_scheme_is_never_fitted_by_it():
    params = {"R0": 0.02, "R1": 0.02, "C1": 5, "sigma_x": 1e-5, "sigma_y": 1e-4}
    model = sb.FractionalCircuit("R0-p(R1,C1)", ocv=3.7, branch_noise=True)
    data = model.simulate(sb.prbs(60, seed=1), step=0.3, params=params, seed=1)
    fit = brief_fit(model, data)
    assert fit.settings["discretization"] == "continuous"
    assert "too fast" in fit.notes[-1]
    assert fit.summary().loc["C1", "median"] == pytest.approx(5, rel=0.05)
    explicit = sb.FractionalCircuit("R0-p(R1,C1)", 3.7, discretization="explicit")
    assert "biases" in brief_fit(explicit, data).notes[-1]
    for capacity in (sb.LogNormal(1.6, 0.1), sb.Uniform(1, 7.8)):  # the limit is 7.5
        firm = sb.FractionalCircuit(
            "R0-p(R1,C1)", 3.7, branch_noise=True, priors={"R1": sb.Fixed(0.02), "C1": capacity}
        )
        with pytest.raises(sb.StanbatError, match=r"unstable for p\(R1,C1\)"):
            brief_fit(firm, data, method="pmmh")
        assert brief_fit(firm, data).settings["discretization"] == "continuous"


@pytest.mark.slow
def test_branch_noise_that_hides_a_drive_cycle_is_named_with_its_remedy(real, tmp_path):
    """A shorter or a thinned record does not show the fault."""
    record = sb.read_timeseries(real("panasonic_us06", "pulses")).head(6000)
    fit = quick_fit(
        sb.FractionalCircuit(branch_noise=True), record, method="mh", chains=2, warmup=20, draws=10
    )
    assert "priors={'sigma_x': sb.Fixed(0)}" in repr(fit)
    assert fit.report(tmp_path / "report.html").read_text().count("soaked up the slow") >= 2
