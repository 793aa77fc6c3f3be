"""A regeneration fit as its user meets it: saved, reported, printed and refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from tests.helpers import SAVED, quick_fit
from tests.regeneration.cases import KEEP, ecm, ragged
from tests.regeneration.twins import NAMES


@pytest.mark.parametrize("method", ["ecm", "nuts"])
@pytest.mark.usefixtures("few_paths")
def test_a_loaded_fit_is_the_same_fit_and_has_its_report(method, tmp_path):
    model = sb.RegenerationWiener(drift_by_cell=method == "nuts")
    data = model.simulate(2, 80, rests=10, seed=1)
    data.loc[[10, 60], "capacity"] = [np.nan, 0.5]
    short = {"chains": 2, "draws": 50}
    fit = (
        ecm(data, model, **short)
        if method == "ecm"
        else quick_fit(model, data, method="nuts", **short)
    )
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (again.model, again.estimates, repr(again)) == (model, fit.estimates, repr(fit))
    for name in ("data", "rests"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(fit, name))
    xr.testing.assert_identical(again.forecast().draws, fit.forecast().draws)
    page = again.forecast(horizon=600).report(tmp_path / "life.html").read_text()
    assert page.count("data:image/png") == 5
    assert "Rests (14)" in page
    assert ("Stan program" in page) == (method == "nuts")
    assert len(again.plot(kind="density").axes) == 2


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-regeneration.nc")
    kept = fit.data.query("set_aside == ''")
    assert KEEP.log_likelihood(kept, fit.estimates) == pytest.approx(
        fit.history["log_likelihood"].max()
    )
    assert list(fit.forecast().summary().index) == ["sim1", "sim2"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: sb.RegenerationWiener(drift_by_cell=True).fit(d, method="ecm"),
            "Use method='nuts'",
        ),
        (lambda d: KEEP.fit(d, method="gibbs"), "Valid: ecm, nuts"),
        (lambda d: KEEP.fit(d, start={"decay": -0.1}), "decay must be a finite number above 0"),
        (lambda d: KEEP.fit(d.head(3)), "Too few points"),
        (lambda d: KEEP.log_likelihood(d, {"drift": 0, "diffusion": 1}), "no value for decay"),
        (lambda d: KEEP.log_likelihood(d, {"mu": 0}), "Unknown name in params"),
        (lambda d: sb.RegenerationWiener(rests="jumps", rest_hours=3), "applies to start times"),
        (lambda d: KEEP.simulate(rests=[1]), "not the first"),
        (lambda d: sb.compare_samplers(KEEP, d), "not a sampler"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(ragged(5))


def test_printing_shows_every_prior():
    model = sb.RegenerationWiener(drift_by_cell=True)
    assert all(name in str(model) for name in (*NAMES, "drift_sd"))
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")
