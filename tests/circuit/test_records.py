"""A record with a correlated residual: nested circuits, and an open-circuit voltage that bends."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import stanbat as sb
from stanbat.circuit.inference import network
from stanbat.circuit.specification.topology import parse
from stanbat.core.fit import result_of
from tests.circuit.nested import random_circuit
from tests.circuit.runs import brief_fit
from tests.helpers import assert_same_moments, moments, quick_fit, weighted_moments

QUIET = {"sigma_y": 1e-300, "sigma_jump": 0, "residual_sd": 0}
NOISE = {"sigma_y": 1e-3, "sigma_jump": 2e-3, "residual_sd": 3e-3, "residual_time": 0.7}


def step_response(circuit, params, time):
    """By Talbot's contour, which shares nothing with the modes."""
    angle = np.pi * (np.arange(32) + 0.5) / 32
    shape = angle / np.tan(angle) + 1j * angle
    slope = 1 / np.tan(angle) - angle / np.sin(angle) ** 2 + 1j
    size = 10 / time[:, None]
    z = parse(circuit).impedance(params, size * shape / (2j * np.pi))
    return (np.exp(10 * shape) * z / shape * slope).imag.mean(axis=1)


@pytest.mark.native
@pytest.mark.parametrize("seed", range(12))
def test_a_nested_circuit_has_its_step_response(seed):
    letters = ["R", "C", "CPE", "W", "Wo", "Ws"]
    circuit, params = random_circuit(np.random.default_rng(seed), letters, depth=3)
    circuit, params = f"{circuit}-W99", params | {"W99": 0.01}
    time = np.append(0, np.cumsum(np.geomspace(0.001, 10, 80)))
    found = sb.FractionalCircuit(circuit, 0).simulate(
        pd.DataFrame({"time": time, "current": 1.0}), params=params | QUIET
    )
    np.testing.assert_allclose(
        found["voltage"][2:], step_response(circuit, params, time[2:]), rtol=2e-3
    )


def test_a_resistance_inside_a_branch_answers_at_once():
    params = {"R1": 0.03, "R2": 0.06, "C1": 1e3}
    found = sb.FractionalCircuit("p(R1-C1,R2)", 0).simulate([0, 0, 1, 1], params=params | QUIET)
    np.testing.assert_allclose(found["voltage"], [0, 0, 0.02, 0.02], atol=1e-5)


def covariance(time, current):
    time = np.cumsum(np.maximum(np.diff(time, prepend=0), 0.1))  # where a time is repeated
    jumps, lags = np.diff(current, prepend=current[0]), np.abs(time - time[:, None])
    own = NOISE["sigma_y"] ** 2 + (NOISE["sigma_jump"] * jumps) ** 2
    return np.diag(own) + NOISE["residual_sd"] ** 2 * np.exp(-lags / NOISE["residual_time"])


@pytest.mark.native
def test_the_likelihood_and_the_simulated_noise_match_dense_algebra():
    rng, model = np.random.default_rng(0), sb.FractionalCircuit("R0-p(R1-W1,C1)")
    time, current = np.cumsum(rng.choice([0, 0.1, 0.1, 0.13, 1], 400)), rng.normal(size=400)
    load = pd.DataFrame({"time": time, "current": current})
    data = model.simulate(load, params=NOISE, seed=1)
    truth = data.attrs["truth"]
    miss = data["voltage"] - model.simulate(load, params=truth | QUIET)["voltage"]
    expected = stats.multivariate_normal.logpdf(miss, cov=covariance(time, current))
    assert model.log_likelihood(data, truth) == pytest.approx(expected, abs=1e-6)
    scores = np.linalg.solve(np.linalg.cholesky(covariance(time, current)), miss)
    assert stats.kstest(scores, "norm").pvalue > 1e-3


@pytest.mark.native
def test_the_posterior_matches_importance_sampling_from_the_prior():
    priors = dict.fromkeys(["R0", "R1", "W1"], sb.LogNormal(-4, 0.3)) | {"C1": sb.Gamma(8, 2)}
    priors |= {"ocv_offset": sb.Normal(3.7, 0.01), "ocv_slope": sb.HalfNormal(100)}
    priors |= dict.fromkeys(["sigma_y", "sigma_jump", "residual_sd"], sb.LogNormal(-4.2, 0.3))
    model = sb.FractionalCircuit("R0-p(R1-W1,C1)", priors=priors)
    data = model.simulate(sb.prbs(24, hold=3, seed=1), seed=1)
    fit = model.fit(data, seed=1, progress=False)
    spec, record = result_of(fit).specification, result_of(fit).data
    prior = spec.from_prior(20_000, np.random.default_rng(0))
    weights = network.on_record(spec, record).log_likelihood(spec.rows(prior), 1, lambda _: None)
    drawn = xr.Dataset({name: (("chain", "draw"), prior[name][None]) for name in spec.free})
    assert_same_moments(moments(fit), weighted_moments(drawn, weights))


def test_the_open_circuit_voltage_bends_over_a_wide_range_of_charge(tmp_path):
    charge = np.linspace(-2, 0.1, 200)
    curve = 4.1 + 0.3 * charge + 0.06 * np.sin(3 * charge)
    params = {"R0": 0.02, "R1": 0.015, "C1": 1500} | QUIET | {"sigma_y": 5e-4}
    current = sb.prbs(500, hold=5, seed=1) - 1.0
    made = sb.FractionalCircuit("R0-p(R1,C1)", (charge, curve))
    data = made.simulate(current, step=12, params=params, seed=1)
    data["charge"] = 5 + np.append(0, np.cumsum(current[:-1])) * 12 / 3600
    fit = brief_fit(sb.FractionalCircuit("R0-p(R1,C1)"), data, warmup=1500)
    fit = sb.load(fit.save(tmp_path / "fit.nc"))
    assert "ocv_bend_3" in fit.priors
    assert fit.summary().loc["R1", "median"] == pytest.approx(0.015, rel=0.05)
    later = data[300:]  # its counter says where on the curve it starts
    miss = fit.predict(later, draws=20).mean("sample").values - later["voltage"]
    assert np.abs(miss[20:]).max() < 0.005
    with pytest.warns(sb.ExtrapolationWarning, match="beyond"):
        fit.predict(later.assign(charge=later["charge"] - 1), draws=2)
    states = fit.states()
    assert list(states["branch"]) == ["p(R1,C1)"]
    assert float(states["mean"].min()) == pytest.approx(-0.03, rel=0.1)


def test_auto_chooses_a_circuit_for_a_record():
    params = {"R0": 0.02, "R1": 0.01, "CPE1_Q": 8, "CPE1_alpha": 0.9} | QUIET | {"sigma_y": 1e-4}
    data = sb.FractionalCircuit("R0-p(R1,CPE1)", 3.7).simulate(
        sb.prbs(150, hold=8, seed=1), params=params, seed=1
    )
    assert brief_fit(sb.FractionalCircuit("auto", 3.7), data).model.circuit == "R0-p(R1,CPE1)"


@pytest.mark.parametrize(
    ("declared", "asked"),
    [({"branch_noise": True}, {}), ({"discretization": "explicit"}, {}), ({}, {"method": "pmmh"})],
)
def test_what_only_the_papers_model_has_turns_it_on(declared, asked, tmp_path):
    model = sb.FractionalCircuit("R0-CPE1", 3.7, **declared)
    data = model.simulate(sb.prbs(40, hold=4, seed=1), seed=1)
    fit = sb.load(brief_fit(model, data, **asked).save(tmp_path / "fit.nc"))
    assert [name for name in fit.priors if "sigma" in name] == ["sigma_x", "sigma_y"]


@pytest.mark.slow
def test_a_drive_cycle_is_predicted_under_its_current(real):
    record = sb.read_timeseries(real("panasonic_us06", "pulses")).head(6000)
    fit = quick_fit(sb.FractionalCircuit(), record, method="mh", chains=2, warmup=300, draws=20)
    miss = fit.predict(draws=10).median("sample").values - record["voltage"]
    assert np.sqrt(np.mean(miss**2)) < 0.2 * record["voltage"].std()
