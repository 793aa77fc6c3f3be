"""The quick sampler for a spectrum, the choice of circuit, and the Kramers-Kronig check."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import stanbat as sb
from stanbat.circuit.data.kramers_kronig import check
from stanbat.circuit.data.spectrum import Spectrum, spectrum_of
from stanbat.circuit.inference.adaptive.modes import find_modes
from stanbat.circuit.inference.adaptive.posterior import Posterior
from stanbat.circuit.specification.topology import parse
from stanbat.core.fit import result_of
from stanbat.core.model import specification_of
from tests.helpers import assert_same_moments, moments, no_pictures, quick_fit

QUIET = {"seed": 1, "progress": False}
FREQUENCIES = np.geomspace(0.01, 1e4, 49)
TWO_ARCS = "L0-R0-p(R1,CPE1)-p(R2,CPE2)-W4"
CELL = {"L0": 2e-7, "R0": 0.02, "R1": 0.005, "CPE1_Q": 0.5, "CPE1_alpha": 0.85, "R2": 0.012}
CELL |= {"CPE2_Q": 8, "CPE2_alpha": 0.8, "W4": 0.002, "sigma_z": 0.002}


def simulated(circuit=TWO_ARCS, params=CELL, frequencies=FREQUENCIES):
    return sb.FractionalCircuit(circuit).simulate(frequencies=frequencies, params=params, seed=1)


def test_the_randles_circuit_is_recovered_with_no_starting_values():
    truth = {"R0": 15, "R1": 4000, "W1": 900, "C1": 2e-7, "sigma_z": 0.005}
    data = simulated("R0-p(R1-W1,C1)", truth, np.geomspace(0.01, 1e6, 60))
    model = sb.FractionalCircuit("R0-p(R1-W1,C1)")
    fit, other = (model.fit(data, cores=cores, **QUIET) for cores in (1, 2))
    xr.testing.assert_identical(result_of(fit).posterior, result_of(other).posterior)
    assert fit.diagnose().ok
    found = fit.summary().loc[list(truth)]
    assert (np.abs(found["mean"] - list(truth.values())) < 4 * found["sd"]).all()
    assert model.log_likelihood(data, fit.estimates) > model.log_likelihood(data, truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "circuit", ["L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3", "La0-R0-Zarc1-p(R2-Wo2,C2)"]
)
def test_it_agrees_with_nuts_on_a_real_spectrum(real, circuit):
    model, path = sb.FractionalCircuit(circuit), real("inductive_tail", "spectra")
    by_nuts = quick_fit(model, path, draws=500, warmup=400, chains=2)
    assert_same_moments(moments(model.fit(path, **QUIET)), moments(by_nuts))


CALIBRATED = {
    "R0": sb.LogNormal(-4, 0.5),
    "W3": sb.LogNormal(-6, 1),
    "sigma_z": sb.LogNormal(-4.5, 0.4),
}
CALIBRATED |= dict.fromkeys(["R1", "R2"], sb.LogNormal(-4.5, 0.6))
CALIBRATED |= dict.fromkeys(["CPE1_Q", "CPE2_Q"], sb.LogNormal(1, 2))
CALIBRATED |= dict.fromkeys(["CPE1_alpha", "CPE2_alpha"], sb.Uniform(0.6, 1))


@pytest.mark.parametrize(
    "count",
    [pytest.param(30, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.validate)],
)
@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning", "ignore::stanbat.DataWarning")
def test_simulation_based_calibration(count):
    """The arcs often overlap. The noise follows the measured modulus, as the likelihood has it."""
    model = sb.FractionalCircuit("R0-p(R1,CPE1)-p(R2,CPE2)-W3", priors=CALIBRATED)
    rng, at, ranks = np.random.default_rng(0), FREQUENCIES[::2], []
    spec = specification_of(model, spectrum_of(simulated())[0].scales(), {})
    table = simulated(frequencies=at)
    for seed in range(count):
        truth = spec.from_prior(1, rng)
        z = exact = spec.topology.impedance(truth, at)
        shocks = truth["sigma_z"] * (rng.normal(size=(len(at), 2)) @ [1, 1j])
        for _ in range(8):
            z = exact + np.abs(z) * shocks
        fit = model.fit(table.assign(z_real=z.real, z_imag=z.imag), seed=seed, progress=False)
        ranks.append([np.mean(result_of(fit).draws[name] < truth[name]) for name in truth])
    chances = [stats.kstest(own, "uniform").pvalue for own in np.transpose(ranks)]
    print(f"\nLeast p-value of {len(chances)}: {min(chances):.3f}")
    assert min(chances) > 0.01 / len(chances)


def test_the_evidence_is_that_of_importance_sampling_from_the_prior():
    priors = {"R0": sb.Gamma(400, 2e4), "sigma_z": sb.LogNormal(-4, 0.2)}
    priors |= dict.fromkeys(["K1_R", "K2_R"], sb.LogNormal(-4.6, 0.05))
    priors |= dict.fromkeys(["K1_tau", "K2_tau"], sb.LogNormal(-3, 1.5))
    model = sb.FractionalCircuit("R0-K1-K2", priors=priors)
    data = model.simulate(
        frequencies=FREQUENCIES[::6], params={"K1_tau": 0.01, "K2_tau": 0.3}, seed=1
    )
    spectrum = spectrum_of(data)[0]
    spec = specification_of(model, spectrum.scales(), {})
    error, variance = spectrum.surprises(
        spec, spec.from_prior(200_000, np.random.default_rng(0))
    ).swapaxes(0, 1)
    shares = variance / np.tile(np.abs(spectrum.impedance), 2) ** 2
    expected = special.logsumexp(
        -(error**2 / variance + np.log(shares)).sum(axis=1) / 2, b=1 / len(error)
    )
    posterior = Posterior(spec, spectrum)
    found = posterior.log_constant + find_modes(posterior, 1).log_mass
    assert found == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("circuit", "params"),
    [
        (TWO_ARCS, CELL),
        ("R0-p(R1,CPE1)", {"R0": 3, "R1": 500, "CPE1_Q": 1e-4, "sigma_z": 0.01}),
        ("R0-p(R1-W4,CPE1)", {"R0": 10, "R1": 100, "W4": 300, "CPE1_Q": 1e-4, "sigma_z": 0.003}),
    ],
)
@no_pictures()
def test_auto_finds_the_circuit_and_shows_the_others(circuit, params, tmp_path):
    fit = sb.FractionalCircuit("auto").fit(simulated(circuit, params), **QUIET)
    assert (fit.model.circuit, fit.diagnose().ok) == (circuit, True)
    tried = sb.load(fit.save(tmp_path / "fit.nc")).candidates()
    assert (tried.index[0], tried["outcome"].iloc[0]) == (circuit, "chosen")
    assert tried.index[1] in fit._repr_html_()
    assert tried["rms_error"].iloc[0] == pytest.approx(2**0.5 * params["sigma_z"], rel=0.25)


def test_auto_follows_an_inductive_loop():
    params = {"R0": 5, "R1": 40, "CPE1_Q": 1e-4, "R6": 10, "L6": 8, "sigma_z": 0.003}
    data = simulated("R0-p(R1,CPE1)-p(R6,L6)", params)
    fit = sb.FractionalCircuit("auto").fit(data, **QUIET)
    assert fit.diagnose().ok
    assert fit.candidates().loc[fit.model.circuit, "rms_error"] < 0.005
    with pytest.raises(sb.StanbatError, match="inductive loop"):
        fit.predict(pd.DataFrame({"time": [0, 0.1, 0.2], "current": [0, 1, 1]}), ocv=3.7)


def test_a_computed_spectrum_with_no_noise_gives_its_values_back():
    data = simulated(params=CELL | {"sigma_z": 1e-300})
    fit = sb.FractionalCircuit(TWO_ARCS).fit(data, **QUIET)
    assert fit.diagnose().ok
    assert fit.identifiability()["median"].to_dict() == pytest.approx(
        CELL | {"sigma_z": 0}, rel=1e-6, abs=1e-9
    )


def test_auto_fits_the_fewest_points_that_make_a_spectrum():
    data = simulated(frequencies=np.geomspace(0.1, 1000, 5))
    fit = quick_fit(sb.FractionalCircuit("auto"), data, method="mh")
    assert len(parse(fit.model.circuit).names) <= 4
    assert fit.kramers_kronig().attrs["verdict"] == "not checked"


@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
@pytest.mark.parametrize(
    ("circuit", "verdict"),
    [
        ("R0-R3-p(R1,C1)", "only the sum of R0 and R3"),
        ("R0-p(R1,C1)-p(R2,C2)", "only the sum of p(R1,C1) and p(R2,C2)"),
        ("R0-K1-p(R2,C2)", "K1 and p(R2,C2) can swap"),
        ("R0-p(R1,C1)-CPE2", "do not show that CPE2 is there"),
    ],
)
def test_what_the_data_cannot_tell_apart_is_named(circuit, verdict):
    data = simulated("R0-p(R1,C1)", {"R0": 0.02, "R1": 0.01, "C1": 3, "sigma_z": 0.003})
    assert verdict in sb.FractionalCircuit(circuit).fit(data, **QUIET)._repr_html_()


@pytest.mark.filterwarnings("ignore::stanbat.DataWarning", "ignore::stanbat.ConvergenceWarning")
def test_a_large_cell_with_an_arc_to_spare_gets_a_verdict(real):
    table = sb.read_spectrum(real("denso_ageing", "spectra").with_suffix(".csv.gz"))
    data = table.query("cell == 'd01' and days == 190 and temperature_c == 25")
    fit = sb.FractionalCircuit("L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3").fit(data, **QUIET)
    assert fit.settings["thin"] <= 50
    assert "only the sum of" in fit._repr_html_()


def measured(change):
    spectrum = spectrum_of(simulated())[0]
    return check(Spectrum(spectrum.frequency, spectrum.impedance * change))


def test_the_check_passes_a_true_spectrum_and_fails_one_that_drifts():
    noisy = 1 + 0.015 * (np.random.default_rng(0).normal(size=(49, 2)) @ [1, 1j])
    assert measured(1).clean
    assert measured(noisy).clean
    assert measured(1 + 0.3 / (1 + FREQUENCIES / 0.1)).verdict == "fails"


@pytest.mark.parametrize("at", [2, 20, 44])
def test_a_point_far_off_is_named_first_and_kept(at):
    data = simulated()
    data.loc[at, "z_real"] *= 1.08
    with pytest.warns(sb.DataWarning) as said:
        fit = quick_fit(sb.FractionalCircuit(TWO_ARCS), data, method="mh")
    assert f"1 point, at {FREQUENCIES[at]:.4g} Hz" in str(said[-1].message)
    assert list(np.flatnonzero(fit.kramers_kronig()["far"])) == [at]
    assert "Kramers-Kronig" in fit._glance()[0][0]
    assert not fit.data["set_aside"].any()
