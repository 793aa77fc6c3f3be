"""Every family through the same calls, with the same names for the same arguments.

It needs no real data and no optional package, so it also checks a wheel that has been installed.
"""

import inspect
from functools import cache

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import stanbat as sb
from stanbat.cli import cli
from tests.helpers import quick_fit

CIRCUIT = sb.FractionalCircuit("R0-p(R1,CPE1)")
CELLS = {"cells": 3, "cycles": range(0, 1000, 25)}
FAMILIES = {  # a model, the arguments of its `simulate`, and a method
    "fade": (sb.KneeFade(), CELLS, "gibbs"),
    "stress": (sb.StressFade("arrhenius(temperature_c)"), {"cells": 2}, "nuts"),
    "discharge": (sb.DischargeSpline(), {"cycles": 6, "samples": 30}, "gibbs"),
    "regeneration": (sb.RegenerationWiener(), {"cells": 2, "cycles": 80, "rests": 15}, "ecm"),
    "record": (CIRCUIT, {"current": sb.prbs(80, hold=4, seed=1)}, "mh"),
    "spectrum": (CIRCUIT, {"frequencies": np.geomspace(0.01, 100, 20)}, "nuts"),
    "spectrum by mh": (CIRCUIT, {"frequencies": np.geomspace(0.01, 100, 20)}, "mh"),
    "dynamics": (sb.SparseDynamics(2), {"times": np.arange(60) / 5}, "rjmcmc"),
    "regression": (sb.SparseRegression(), {"data": 50}, "rjmcmc"),
}
every_family = pytest.mark.parametrize("family", FAMILIES)


@cache
def fitted(family):
    model, size, method = FAMILIES[family]
    table = model.simulate(**size, params=None, seed=1)
    return table, quick_fit(model, table, method=method, chains=2, draws=40, columns=None)


def arguments(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


@every_family
def test_a_model_is_declared_and_fitted_alike(family, tmp_path):
    model, _, method = FAMILIES[family]
    table, fit = fitted(family)
    assert arguments(model.fit) == arguments(sb.KneeFade().fit)
    assert table.attrs["simulated"]
    assert repr(model) in str(model)
    assert model._repr_latex_().startswith("$$")
    assert dict(model.priors(table)) == dict(fit.priors)
    assert all(name in model.priors._repr_html_() for name in model.priors)
    assert fit.settings.items() >= {"method": method, "chains": 2, "draws": 40, "seed": 1}.items()
    table.to_csv(tmp_path / "data.csv", index=False)
    for wrong in ({"method": "newton"}, {"tune": 10}, {"columns": {"colour": "a"}}):
        with pytest.raises(sb.StanbatError, match="Valid: "):
            model.fit(tmp_path / "data.csv", **wrong)
    with pytest.raises(sb.StanbatError, match=r"absent\.csv"):
        model.fit(tmp_path / "absent.csv")


@every_family
def test_a_fit_answers_alike(family):
    table, fit = fitted(family)
    assert isinstance(fit, sb.Fit)
    assert isinstance(fit.diagnose(), sb.Diagnosis)
    assert list(fit.summary(level=0.8).columns[:5]) == ["mean", "sd", "median", "low", "high"]
    assert fit.data["set_aside"].size == len(table)
    assert fit.to_arviz()["posterior"].sizes["draw"] == 40
    assert isinstance(fit.plot(), matplotlib.figure.Figure)
    drawn = fit.predict(draws=7, noise=False, seed=2)
    assert (drawn.dims[0], len(drawn)) == ("sample", 7)
    with pytest.raises(sb.StanbatError, match="draws must be"):
        fit.predict(draws=0)


@every_family
def test_a_fit_is_saved_reported_and_shown_alike(family, tmp_path):
    _, fit = fitted(family)
    loaded = sb.load(path=fit.save(path=tmp_path / "fit.nc"))
    assert (type(loaded), loaded.model) == (type(fit), fit.model)
    xr.testing.assert_identical(loaded.predict(draws=7), fit.predict(draws=7))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    for page in (
        loaded.report(path=tmp_path / "fit.html").read_text("utf-8"),
        loaded._repr_html_(),
    ):
        assert "These data are simulated" in page
        assert "<table" in page
    assert ("should not be trusted" in loaded._repr_html_()) != fit.diagnose().ok


@pytest.mark.parametrize("family", ["fade", "discharge", "regeneration"])
def test_life_is_forecast_alike(family):
    _, fit = fitted(family)
    forecast = fit.forecast(threshold="70%", nominal=None, horizon=5000, seed=2, progress=True)
    assert isinstance(forecast, sb.Forecast)
    assert (forecast.draws.dims, forecast.horizon) == (("sample", "cell"), 5000)
    assert "End of life" in forecast._repr_html_()
    assert fit.predict(cycles=[3, 4], draws=5).sizes["cycle"] == 2
    reach = [max(ax.get_xlim()[1] for ax in fit.plot(threshold=t).axes) for t in (None, "70%")]
    assert reach[1] >= reach[0]
    with pytest.raises(sb.StanbatError, match="threshold"):
        fit.plot(threshold="most")


def test_the_command_takes_the_default_forecast_to_its_report(fleet, tmp_path):
    fleet.to_csv(tmp_path / "cells.csv", index=False)
    command = ["forecast", str(tmp_path / "cells.csv"), "--quiet", "-o", str(tmp_path / "a.html")]
    assert CliRunner().invoke(cli, command, catch_exceptions=False).exit_code == 0
    assert "3 of 5 cells have reached" in (tmp_path / "a.html").read_text("utf-8")


def test_every_public_name_is_there_and_says_what_it_is():
    assert all(getattr(sb, name).__doc__ for name in sb.__all__)
    for name in sb.datasets.__all__:
        assert getattr(sb.datasets, name)().attrs["simulated"]
