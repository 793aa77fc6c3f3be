"""Declaring a model, and what `fit` does with awkward requests."""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stanbat as sb
from tests.helpers import quick_fit, tidy

BUILT_IN = [sb.PolynomialFade, sb.DoubleExponentialFade, sb.SplineFade, sb.KneeFade]
STAN_MODELS = Path(__file__).parents[2] / "stan_models"


def test_rendered_programs_are_current():
    models = runpy.run_path(STAN_MODELS / "render.py")["MODELS"]
    kept = {path.stem: path.read_text() for path in STAN_MODELS.glob("*.stan")}
    assert kept == {name: m.stan_code() for name, m in models.items()}, "Run `make stan-models`."


def test_every_public_name_exists_and_importing_is_light():
    assert all(getattr(sb, name) for name in sb.__all__)
    code = "import sys, stanbat.cli; sys.exit('pandas' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_model_is_an_immutable_value():
    priors = {"life": sb.LogNormal(7, 0.2)}
    model = sb.KneeFade(priors=priors)
    priors.clear()
    assert model.priors["life"] == sb.LogNormal(7, 0.2)
    assert pickle.loads(pickle.dumps(model)) == model != sb.KneeFade()
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.noise = "student_t"


@pytest.mark.parametrize("make", BUILT_IN)
def test_printing_shows_the_equations_and_every_prior(make):
    model = make(noise="student_t")
    assert "curve = " in str(model)
    assert all(f"{name} ~ {prior!r}" in str(model) for name, prior in model.priors.items())
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")


def test_prior_values_are_data_so_changing_one_does_not_recompile():
    first, second = (
        sb.KneeFade(
            priors={
                "life": sb.Uniform(x, 9 * x),
                "power": sb.Fixed(x / 999),
                "correlation": sb.LKJ(x),
            }
        )
        for x in (100.3, 700)
    )
    assert first.stan_code() == second.stan_code()


def test_a_prior_binds_and_fixed_holds(fleet):
    priors = {"sharpness": sb.Uniform(6, 6.5), "power": sb.Fixed(0.5), "noise_sd": sb.Fixed(0.002)}
    fit = quick_fit(sb.KneeFade(priors=priors), fleet)
    posterior = fit.idata["posterior"]
    assert 6 < posterior["sharpness"].min() < posterior["sharpness"].max() < 6.5
    assert not {"power", "power_sd", "noise_sd"} & set(posterior.data_vars)
    assert fit.priors["power"] == sb.Fixed(0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "t"}, "Valid: normal, student_t, skew_normal"),
        ({"parametrization": "auto"}, "Did you mean 'parameterization'"),
        ({"bins": 2}, "at least 4"),
        ({"priors": {"lief": sb.Normal(1, 1)}}, "Did you mean 'life'"),
        ({"priors": {"life": 900}}, r"sb\.Fixed"),
        ({"priors": {"life": sb.Uniform(-2, -1)}}, "does not suit 'life'"),
        ({"priors": {"correlation": sb.Normal(0, 1)}}, "LKJ"),
        ({"down_to": "far"}, "down_to"),
    ],
)
def test_bad_declarations(options, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.KneeFade(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "Valid: nuts"),
        ({"adapt_delta": 0.9}, "Valid: .*target_accept"),
        ({"engine": "jags"}, "Valid: auto, embedded, cmdstan"),
        ({"chains": 0}, "chains"),
        ({"draws": 1.5}, "draws"),
        ({"seed": -1}, "seed"),
        ({"target_accept": 1}, "between 0 and 1"),
    ],
)
def test_bad_fit_arguments(fleet, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.KneeFade().fit(fleet, **options)


@pytest.mark.parametrize("cycles", [[1, 2, 3], [5] * 9])
def test_too_few_points(cycles):
    with pytest.raises(sb.StanbatError, match="Too few points"):
        sb.KneeFade().fit(tidy(a=(cycles, np.linspace(1, 0.9, len(cycles)))))


def test_the_seed_alone_decides_the_draws(fleet):
    first = quick_fit(sb.SplineFade(), fleet, seed=None, draws=30, cores=1)
    again = quick_fit(sb.SplineFade(), fleet, seed=first.seed, draws=30, cores=4, progress=True)
    other = quick_fit(sb.SplineFade(), fleet, seed=first.seed + 1, draws=30)
    xr.testing.assert_identical(first.idata, again.idata)
    assert not first.idata["posterior"].equals(other.idata["posterior"])


def test_progress_goes_to_stderr_and_can_be_turned_off(fleet, capfd):
    quick_fit(sb.PolynomialFade(), fleet, progress=False)
    assert capfd.readouterr() == ("", "")
    quick_fit(sb.PolynomialFade(), fleet, progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "Sampling: 100%" in err


def test_default_priors_follow_the_units(fleet):
    scaled = fleet.assign(capacity=fleet["capacity"] * 50, cycle=fleet["cycle"] * 3)
    small, large = (sb.KneeFade().priors(data) for data in (fleet, scaled))
    assert large["initial"].mean == pytest.approx(50 * small["initial"].mean)
    assert large["life"].log_mean == pytest.approx(small["life"].log_mean + np.log(3))


def test_binning_is_stated_and_can_be_turned_off(fleet):
    short = fleet[fleet["cycle"] <= 120]
    binned, whole = (
        quick_fit(sb.PolynomialFade(2, bins=bins, outliers="keep"), short) for bins in (20, None)
    )
    assert binned.notes == [
        "Binned 600 readings of 5 of 5 cells into 100 medians, at most 20 a cell "
        "(bins=None fits every reading)."
    ]
    assert whole.notes == []
    np.testing.assert_array_equal(whole.idata["observed_data"]["capacity"], short["capacity"])


@pytest.mark.parametrize("make", BUILT_IN)
def test_a_ragged_fleet_is_fitted_and_every_row_is_accounted_for(make):
    rng, gappy = np.random.default_rng(0), np.r_[0:200:2, 600:800:5]
    data = tidy(
        gappy=(gappy, 1 - gappy / 4000 + rng.normal(0, 0.002, len(gappy))),
        repeats=([0, 100, 100, 300, 500, 700], [1, 0.97, 0.975, np.nan, 0.88, 0.83]),
        single=([1], [1.01]),
        nothing=([1, 2], [np.nan, np.nan]),
    )
    fit = quick_fit(make(), data)
    assert fit.data["set_aside"].value_counts().to_dict() == {"": len(data) - 3, "empty": 3}
    assert any("no forecast, for nothing" in note for note in fit.notes)
    summary = fit.forecast("85%").summary()
    assert summary["status"].to_dict() == {
        "gappy": "reached",
        "repeats": "reached",
        "single": "running",
    }
    assert summary.loc["gappy", "eol_median"] == pytest.approx(600, rel=0.05)


@pytest.mark.parametrize("make", BUILT_IN)
def test_simulated_cells_are_recovered(make):
    data = make().simulate(8, range(0, 1001, 50), seed=4)
    assert data.equals(make().simulate(8, range(0, 1001, 50), seed=4))
    fit = quick_fit(make(bins=None), data, draws=300, warmup=200)
    posterior, truth = fit.idata["posterior"], data.attrs["truth"]
    for name, draws in posterior.data_vars.items():
        if "cell" in draws.dims:
            miss = (draws.mean(("chain", "draw")) - truth[name]) / draws.std(("chain", "draw"))
            assert abs(miss).max() < 4, name


def test_noise_families_learn_their_shape():
    options = {"residuals": "independent", "noise_by_cell": False, "bins": None, "outliers": "keep"}
    for noise, name, value in (("student_t", "noise_df", 3), ("skew_normal", "noise_skew", 3)):
        model = sb.PolynomialFade(2, noise=noise, **options)
        data = model.simulate(3, 400, params={name: value}, seed=1)
        row = quick_fit(model, data, draws=200, warmup=200).summary().loc[name]
        assert abs(row["mean"] - value) < 4 * row["sd"] < 3
