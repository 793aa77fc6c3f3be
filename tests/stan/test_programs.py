"""Each program in `stan_models/` runs on its `stan_data`, with no more help from stanbat."""

import json
import runpy
from pathlib import Path

import cmdstanpy
import numpy as np
import pytest
import stanli
import xarray as xr

import stanbat as sb
from stanbat.core import diagnostics
from tests.helpers import assert_same_moments, moments, quick_fit, short_pilot, slow_but
from tests.stan.test_cmdstan import needs_cmdstan

FOLDER = Path(__file__).parents[2] / "stan_models"
MODELS = runpy.run_path(FOLDER / "render.py")["MODELS"]


def table_for(model):
    if isinstance(model, sb.DischargeSpline):
        return model.simulate(8, samples=30, seed=1)
    if isinstance(model, sb.RegenerationWiener):
        return sb.datasets.simulated_rests()
    if isinstance(model, sb.StressFade):
        return sb.datasets.simulated_storage()
    if isinstance(model, sb.FractionalCircuit):
        return model.simulate(frequencies=np.logspace(-2, 3, 20), seed=1)
    return model.simulate(cells=5, cycles=range(0, 1001, 100), seed=1)


@short_pilot()
def data_for(model):
    return json.loads(json.dumps(model.stan_data(table_for(model)), allow_nan=False))


@pytest.mark.parametrize("name", slow_but("paper_model_2_non_centered", list(MODELS)))
def test_it_starts_from_stans_own_random_points(name):
    program = stanli.Model(stan_file=str(FOLDER / f"{name}.stan"), data=data_for(MODELS[name]))
    fit = program.sample(chains=4, seed=1, warmup=5, samples=5, max_depth=3, refresh=0)
    assert np.isfinite(fit["lp__"]).all()


def test_a_table_that_needs_another_program_is_refused():
    steady = sb.PolynomialFade(1).simulate(cells=2, cycles=50, seed=1).assign(rest=False)
    with pytest.raises(sb.StanbatError, match="rests='none'"):
        sb.RegenerationWiener().stan_data(steady)
    assert sb.RegenerationWiener(rests="none").stan_data(steady)["J"] == 2


def compiled(model, folder):
    (folder / "model.stan").write_text(model.stan_code())
    return cmdstanpy.CmdStanModel(stan_file=folder / "model.stan")


@needs_cmdstan
@pytest.mark.validate
@pytest.mark.parametrize("name", MODELS)
def test_cmdstanpy_alone_runs_it_and_has_the_embedded_engines_gradient(name, tmp_path):
    model = MODELS[name]
    program, data = compiled(model, tmp_path), data_for(model)
    run = {"iter_warmup": 10, "iter_sampling": 3, "max_treedepth": 3, "adapt_engaged": False}
    fit = program.sample(data, chains=1, seed=1, step_size=1e-3, sig_figs=17, **run)
    embedded, gaps = stanli.Model(stan_code=model.stan_code(), data=data), []
    for draw in range(3):
        point = {key: fit.stan_variable(key)[draw] for key in program.src_info()["parameters"]}
        density, *gradient = program.log_prob(point, data, sig_figs=17).iloc[0]
        own, slope = embedded.log_prob_grad(embedded.unconstrain(point))
        np.testing.assert_allclose(slope, gradient, rtol=1e-6, atol=1e-8 * np.abs(slope).max())
        gaps.append(own - density)
    assert np.ptp(gaps) < 1e-6 * abs(density)


@needs_cmdstan
@pytest.mark.validate
def test_cmdstanpy_alone_gives_the_posterior_of_a_fit(tmp_path):
    model = sb.DoubleExponentialFade.paper(parameterization="non_centered")
    table, names = table_for(model), ["initial", "amplitude", "rate", "second_rate", "noise_sd"]
    fit = compiled(model, tmp_path).sample(model.stan_data(table), chains=2, seed=1, sig_figs=12)
    drawn = {name: fit.stan_variable(name) for name in names}
    drawn = {name: values.reshape(2, -1, *values.shape[1:]) for name, values in drawn.items()}
    posterior = xr.Dataset(
        {name: (("chain", "draw", "cell")[: v.ndim], v) for name, v in drawn.items()},
        {"cell": table["cell"].unique()},
    )
    tuned = quick_fit(
        sb.DoubleExponentialFade.paper(), table, method="gibbs", draws=1000, warmup=500
    )
    assert_same_moments(moments(tuned), diagnostics.moments(posterior))
