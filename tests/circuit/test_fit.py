"""Fitting a circuit: by MH and PMMH to a record, and by NUTS to a spectrum."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import stanbat as sb
from stanbat import cli
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.particle_filter import Filter
from stanbat.core.fit import result_of
from tests.circuit import twins
from tests.circuit.twins import EQUATION_17, PAPERS, TABLE_1
from tests.helpers import SAVED, SIGMAS, assert_same_moments, moments, quick_fit, weighted_moments

REFERENCE = pd.DataFrame(
    {
        "mean": [0.00973, 0.269, 3.81, 402, 0.831, 0.588],
        "sd": [0.00067, 0.130, 0.856, 57.8, 0.053, 0.121],
    },
    list(TABLE_1),
)
REFERENCE["mean_error"] = REFERENCE["sd_error"] = 0.013 * REFERENCE["sd"]
SHORT = {"method": "mh", "warmup": 300, "draws": 100, "thin": 1}


def weighted(spec, prior, log_weights):
    drawn = {name: (("chain", "draw"), prior[name][None]) for name in spec.free}
    return weighted_moments(xr.Dataset(drawn), log_weights)


@pytest.fixture(scope="module")
def fit(real):
    return PAPERS.fit(real("prbs", "reference"), seed=1, progress=False)


def test_mh_matches_the_reference_posterior_and_says_what_is_identified(fit):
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


def test_pmmh_matches_the_reference_posterior(real):
    """A short run; `make validate` has the default one."""
    fit = quick_fit(PAPERS, real("prbs", "reference"), method="pmmh", draws=800, thin=1, warmup=800)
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
    assert (
        result_of(fit).draws["R1"] * result_of(fit).draws["C1"]
        <= result_of(fit).draws["R2"] * result_of(fit).draws["C2"]
    ).all()


@pytest.mark.parametrize("noise", ["normal", "student_t"])
def test_a_spectrums_posterior_matches_importance_sampling(noise):
    priors = {
        n: sb.LogNormal(mean, 0.15)
        for n, mean in {"L0": -14, "R0": -4, "R1": -4, "CPE1_Q": 0, "W2": -6, "C3": 7}.items()
    }
    priors |= {"CPE1_alpha": sb.Beta(40, 10), "sigma_z": sb.Uniform(0.1, 0.2)}
    model = sb.FractionalCircuit("L0-R0-p(CPE1,R1)-W2-C3", noise=noise, priors=priors)
    data = model.simulate(frequencies=np.geomspace(0.01, 3000, 7), seed=1)
    fit = quick_fit(model, data, draws=1000, warmup=400)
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


@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
def test_a_real_spectrum_converges_from_the_command_line(real, tmp_path, capsys):
    files = ["-o", str(tmp_path / "z.html"), "--save", str(tmp_path / "z.nc")]
    cli.main(["circuit", str(real("inductive_tail", "spectra")), "--seed", "1", "--quiet", *files])
    fit = sb.load(tmp_path / "z.nc")
    assert fit.diagnose().ok
    assert "L0-R0-p(R1,CPE1)-CPE2\nThe data determine L0" in capsys.readouterr().out
    measured = fit.data["z_real"] + 1j * fit.data["z_imag"]
    assert np.abs(fit.predict().mean("sample").values / measured - 1).max() < 0.06
    noise = (fit.predict(noise=True) - fit.predict()) / np.abs(fit.predict())
    sigma = fit.summary().loc["sigma_z", "mean"]
    assert (noise.real.std(), noise.imag.std()) == pytest.approx((sigma, sigma), rel=0.05)
    assert "Stan program" in (tmp_path / "z.html").read_text()
    pulse = fit.predict(pd.DataFrame({"time": [0, 1, 10], "current": -1}), ocv=4).mean("sample")
    assert 3.99 > pulse[0] > pulse[1] > pulse[2] > 3.95


def test_a_real_pulse_predicts_the_next(real):
    record = sb.read_timeseries(real("panasonic_hppc", "pulses"))
    first, second = record.query("46620 < time < 46800"), record.query("47835 < time < 48000")
    fit = quick_fit(sb.FractionalCircuit(), first, **SHORT)
    drawn = fit.predict(second, ocv=second["voltage"].iloc[0], draws=20).median("sample")
    assert np.sqrt(np.mean((drawn.values - second["voltage"]) ** 2)) < 0.02 * np.ptp(
        second["voltage"]
    )
    assert "steps are unequal" in fit.notes[-1]


def test_a_branch_too_fast_for_the_explicit_scheme_is_never_fitted_by_it():
    params = {"R0": 0.02, "R1": 0.02, "C1": 5, "sigma_x": 1e-5, "sigma_y": 1e-4}
    model = sb.FractionalCircuit("R0-p(R1,C1)", ocv=3.7)
    data = model.simulate(sb.prbs(150, seed=1), step=0.3, params=params, seed=1)
    fit = quick_fit(model, data, **SHORT)
    assert fit.settings["discretization"] == "continuous"
    assert "too fast" in fit.notes[-1]
    assert fit.summary().loc["C1", "median"] == pytest.approx(5, rel=0.05)
    assert (
        "biases"
        in quick_fit(
            sb.FractionalCircuit("R0-p(R1,C1)", 3.7, discretization="explicit"), data, **SHORT
        ).notes[-1]
    )
    for capacity in (sb.LogNormal(1.6, 0.1), sb.Uniform(1, 7.8)):  # the limit is 7.5
        firm = sb.FractionalCircuit(
            "R0-p(R1,C1)", 3.7, priors={"R1": sb.Fixed(0.02), "C1": capacity}
        )
        with pytest.raises(sb.StanbatError, match=r"unstable for p\(R1,C1\)"):
            quick_fit(firm, data, **SHORT | {"method": "pmmh"})
        assert quick_fit(firm, data, **SHORT).settings["discretization"] == "continuous"


def test_an_ocv_table_and_an_estimated_slope_are_the_same_model():
    params, current = (
        {"R0": 0.02, "W1": 0.003, "sigma_x": 1e-5, "sigma_y": 1e-3},
        np.repeat([0, -3, 0, -1], 40),
    )
    line = {"ocv_offset": 3.9, "ocv_slope": 0.8}
    data = sb.FractionalCircuit("R0-W1").simulate(current, step=2, params=params | line, seed=1)
    expected = sb.FractionalCircuit("R0-W1").log_likelihood(data, params | line)
    table = pd.DataFrame({"Charge (mAh)": [1000, 2000], "voltage_v": [3.5, 4.3]})
    counted = data.assign(charge_ah=1.5 + 2 * data["current"].cumsum().shift(fill_value=0) / 3600)
    assert sb.FractionalCircuit("R0-W1", table).log_likelihood(counted, params) == pytest.approx(
        expected
    )
    counted.loc[[0, 1, 50, 159], "charge_ah"] = np.nan
    assert sb.FractionalCircuit("R0-W1", table).log_likelihood(counted, params) == pytest.approx(
        expected
    )
    with pytest.raises(sb.StanbatError, match="beyond the ocv table"):
        sb.FractionalCircuit("R0-W1", table).log_likelihood(data, params)


BRIEF = {"method": "mh", "chains": 2, "warmup": 200, "draws": 30, "cores": 1}


@pytest.mark.parametrize(
    ("step", "slope", "verdict"),
    [(0.1, 5, "partly determined"), (20, 0.5, "determined"), (20, 0, "partly determined")],
)
def test_a_slope_is_determined_only_by_a_long_record_that_shows_one(step, slope, verdict):
    params = {"R1": 0.01, "C1": 400 * step, "ocv_slope": slope, "sigma_x": 0, "sigma_y": 1e-4}
    held = {name: sb.Fixed(params[name]) for name in ("R1", "C1", "sigma_x")}
    model = sb.FractionalCircuit("R0-p(R1,C1)", priors=held)
    data = model.simulate(np.repeat([0, -1, 0], 20), step=step, params=params, seed=1)
    fit = quick_fit(model, data, **BRIEF)
    assert fit.identifiability().loc["ocv_slope", "verdict"] == verdict
    assert ("upper bound" in " ".join(fit._glance()[0])) == (step < 1)


@pytest.mark.parametrize("other", ["C2", "p(R2,C2)"])
def test_a_failed_fit_names_parts_that_stand_in_for_each_other(other):
    model = sb.FractionalCircuit(f"R0-C1-{other}", 3.7, priors={"sigma_x": sb.Fixed(0)})
    params = {"C1": 50, "C2": 50, "sigma_y": 1e-5} | ({"R2": 0.001} if "R2" in other else {})
    data = model.simulate(sb.prbs(60, hold=5, seed=1), params=params, seed=1)
    diagnosis = quick_fit(model, data, **BRIEF | {"warmup": 100}).diagnose()
    assert not diagnosis.ok
    assert (f"only the sum of C1 and {other}" in str(diagnosis)) == (other == "C2")


def test_a_change_of_current_that_is_set_aside_is_named():
    model = sb.FractionalCircuit("R0-C1", 3.7)
    data = model.simulate(np.repeat([0, -1, 0], 10), step=1, seed=1)
    data.loc[[5, 10, 11, 15], "voltage"] = np.nan
    fit = quick_fit(model, data, **BRIEF | {"warmup": 10})
    assert "changed in 2 rows with no voltage, first at 10 s" in " ".join(fit.notes)
    with pytest.raises(sb.StanbatError, match="Did you mean 'proposal'"):
        fit.states(proposals="bootstrap")


def test_filtered_states_match_dense_algebra(fit):
    p, count = {name: v[0] for name, v in result_of(fit).best.items()}, 200
    branches = [(p["R1"], p["CPE1_Q"], p["CPE1_alpha"]), (np.inf, p["CPE2_Q"], p["CPE2_alpha"])]
    current, voltage = fit.data[["current", "voltage"]].to_numpy()[:count].T
    matrices = [twins.explicit_response(branch, 5e-4, count) for branch in branches]
    means = [
        5e-4**alpha / q * matrix @ current
        for matrix, (_, q, alpha) in zip(matrices, branches, strict=True)
    ]
    own, other = (0.002**2 * matrix @ matrix.T for matrix in matrices)
    gain = np.linalg.solve(own + other + 0.02**2 * np.eye(count), own[-1])
    mean, sd = (
        means[0][-1] + gain @ (voltage - p["R0"] * current - sum(means)),
        np.sqrt(own[-1, -1] - gain @ own[-1]),
    )
    found = fit.states(4000).isel(time=count - 1, branch=0)
    assert (found["mean"], found["sd"]) == pytest.approx(
        (mean, sd), abs=SIGMAS * sd / np.sqrt(1000)
    )


def test_a_loaded_fit_is_the_same_fit_and_has_its_report(tmp_path):
    model = sb.FractionalCircuit("R0-p(R1,C1)", ocv=([-1, 1], [3, 4]))
    data = model.simulate(sb.prbs(80, hold=4, seed=1), seed=1)
    data.loc[79, "voltage"] = np.nan
    fit, other = (quick_fit(model, data, **SHORT, cores=cores) for cores in (1, 2))
    xr.testing.assert_identical(result_of(fit).posterior, result_of(other).posterior)
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (again.model, repr(again), list(again.data["set_aside"][-2:])) == (
        model,
        repr(fit),
        ["", "empty"],
    )
    xr.testing.assert_identical(again.predict(noise=True), fit.predict(noise=True))
    assert again.report(tmp_path / "fit.html").read_text().count("data:image/png") == 4


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-circuit.nc")
    best = {name: v[0] for name, v in result_of(fit).best.items()}
    expected = fit.idata["sample_stats"].attrs["log_likelihood_of_best"]
    assert fit.model.log_likelihood(fit.data, best) == pytest.approx(expected, abs=1e-3)
    assert fit.predict().shape == (20, 60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.iloc[[0, 1, 3, 2, *range(4, 200)]],
            "Time runs backwards in column 'time', row 2",
        ),
        (lambda t: t.assign(current=2.0), "current is constant, at 2 A"),
        (lambda t: t.assign(current=-t["current"]), "sign looks reversed"),
        (lambda t: t.head(10), "10 complete rows"),
        (lambda t: t.assign(voltage=3.0), "voltage is constant"),
        (lambda t: t.drop(columns="current"), "No current column"),
        (lambda t: t.drop(index=50), "needs equal steps"),
    ],
)
def test_bad_records_are_named(real, change, message):
    with pytest.raises(sb.StanbatError, match=message):
        PAPERS.fit(change(pd.read_csv(real("prbs", "reference"))), method="pmmh")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sb.FractionalCircuit("R0-p(R1-W1,C1)"), r"Cannot use 'p\(R1-W1,C1\)'"),
        (lambda d: sb.FractionalCircuit("R0-Wo1"), "Cannot use 'Wo1'"),
        (lambda d: sb.FractionalCircuit("R0-R1-C1"), "tell R1 from R0"),
        (lambda d: sb.FractionalCircuit("R1-p(R1,C1)"), "R1 twice"),
        (lambda d: sb.FractionalCircuit("R0"), "no capacitive branch"),
        (lambda d: sb.FractionalCircuit(ocv=[1, 2]), "ocv must be"),
        (lambda d: sb.FractionalCircuit(ocv={"charge": [0, 1], "voltage": [3]}), "ocv must be"),
        (lambda d: PAPERS.simulate(3.0), "amperes at each step"),
        (lambda d: PAPERS.simulate(d, frequencies=[1]), "not both"),
        (lambda d: PAPERS.simulate(frequencies=[0, 1]), "above 0"),
        (lambda d: PAPERS.fit(d, warmup=2**40), "warmup must be"),
        (
            lambda d: sb.FractionalCircuit(discretization="continuous").log_likelihood(
                d, EQUATION_17 | twins.NOISE, particles=8
            ),
            "runs the explicit scheme",
        ),
        (lambda d: sb.FractionalCircuit(priors={"CPE1_a": sb.Fixed(1)}), "Did you mean"),
        (lambda d: sb.FractionalCircuit("L0-R0-C1").fit(d), "only in a spectrum"),
        (lambda d: sb.FractionalCircuit(noise="student_t").fit(d, method="mh"), "Valid: pmmh"),
        (lambda d: PAPERS.fit(d, method="nuts"), "Valid: mh, pmmh"),
        (lambda d: PAPERS.fit(d, method="pmmh", resampling="stratified"), "Valid: systematic"),
        (lambda d: PAPERS.log_likelihood(d, {"R0": 1}), "no value for R1"),
        (lambda d: PAPERS.log_likelihood(d, EQUATION_17 | {"CPE1_alpha": 1.2}), "between 0 and 1"),
        (
            lambda d: PAPERS.fit(pd.concat([PAPERS.simulate(frequencies=range(1, 9))] * 2)),
            "several spectra",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(PAPERS.simulate(sb.prbs(40, seed=1), seed=1))


def test_a_spectrum_is_read_in_any_units_and_sign():
    clean = PAPERS.simulate(frequencies=np.geomspace(0.1, 1000, 9), seed=1)
    for title in ("-Im(Z)/mOhm", "Z_imag (mΩ)"):
        messy = pd.DataFrame(
            {
                "freq/kHz": clean["frequency"] / 1e3,
                "Re(Z)/mOhm": 1e3 * clean["z_real"],
                title: -1e3 * clean["z_imag"],
            }
        )
        found = sb.read_spectrum(messy)
        np.testing.assert_allclose(found, clean)
        assert "sign was reversed" in found.attrs["stanbat"]["notes"][-1]


def test_a_prbs_has_a_flat_spectrum():
    current = sb.prbs(127, amplitude=2, seed=5)
    assert set(current) == {-2, 2}
    np.testing.assert_allclose(np.abs(np.fft.rfft(current))[1:], 2 * np.sqrt(128))
    np.testing.assert_array_equal(sb.prbs(380, amplitude=2, hold=3, seed=5)[::3], current)


def test_printing_shows_every_prior():
    model = sb.FractionalCircuit("R0-p(R1,CPE1)-p(R2,CPE2)-W3")
    assert all(name in str(model) for name in (*model.priors, "In order of time constant"))
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")


def test_branch_noise_that_hides_a_drive_cycle_is_named_with_its_remedy(real, tmp_path):
    record = sb.read_timeseries(real("panasonic_us06", "pulses")).head(6000)
    fit = quick_fit(sb.FractionalCircuit(), record, method="mh", chains=2, warmup=20, draws=10)
    assert "priors={'sigma_x': sb.Fixed(0)}" in repr(fit)
    assert fit.report(tmp_path / "report.html").read_text().count("soaked up the slow") >= 2
