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
from tests.helpers import rough_fit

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


def test_a_value_outside_a_default_prior_can_be_simulated():
    cells = sb.KneeFade().simulate(3, 50, params={"power": 0.1}, seed=1)
    assert cells.attrs["truth"]["power_typical"] == pytest.approx(0.1)
    assert sb.KneeFade().priors["power_sd"] == sb.Uniform(0, 0.2)


def test_a_prior_binds_and_fixed_holds(fleet):
    priors = {"sharpness": sb.Uniform(6, 6.5), "power": sb.Fixed(0.5), "noise_sd": sb.Fixed(0.002)}
    fit = rough_fit(sb.KneeFade(priors=priors), fleet, "nuts")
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


def test_the_seed_alone_decides_the_draws(fleet):
    first = rough_fit(sb.SplineFade(), fleet, "nuts", chains=4, seed=None, cores=1)
    again = rough_fit(
        sb.SplineFade(), fleet, "nuts", chains=4, seed=first.seed, cores=4, progress=True
    )
    other = rough_fit(sb.SplineFade(), fleet, "nuts", chains=4, seed=first.seed + 1)
    xr.testing.assert_identical(first.idata, again.idata)
    assert not first.idata["posterior"].equals(other.idata["posterior"])


def test_progress_goes_to_stderr_and_can_be_turned_off(fleet, capfd):
    rough_fit(sb.PolynomialFade(), fleet, "nuts", progress=False)
    assert capfd.readouterr() == ("", "")
    rough_fit(sb.PolynomialFade(), fleet, "nuts", progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "Sampling: 100%" in err


def test_default_priors_follow_the_units(fleet):
    scaled = fleet.assign(capacity=fleet["capacity"] * 50, cycle=fleet["cycle"] * 3)
    small, large = (sb.KneeFade().priors(data) for data in (fleet, scaled))
    assert large["initial"].mean == pytest.approx(50 * small["initial"].mean)
    assert large["life"].log_mean == pytest.approx(small["life"].log_mean + np.log(3))
