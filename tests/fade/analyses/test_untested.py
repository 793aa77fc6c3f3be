"""Cells that have not been tested, from their conditions alone."""

import pandas as pd
import pytest

import stanbat as sb
from tests.fade.lots import line, lot
from tests.helpers import no_pictures, quick_fit


@pytest.fixture(scope="module")
def fitted():
    return quick_fit(line(covariates="heat", batch="lot"), lot(30), method="gibbs", draws=500)


@no_pictures()
def test_an_untested_cell_follows_its_conditions(fitted, tmp_path):
    fit = sb.load(fitted.save(tmp_path / "fit.nc"))
    asked = pd.DataFrame({"heat": [22, 42], "lot": 0}, ["cool", "warm"])
    forecast = fit.forecast("90%", conditions=asked)
    assert set(forecast.summary()["status"]) == {"untested"}
    expected = 0.1 / (2e-4 + 5e-6 * (asked["heat"] - 30))
    assert list(forecast.summary()["eol_median"]) == pytest.approx(list(expected), rel=0.1)
    assert "Test conditions" in forecast.report(tmp_path / "page.html").read_text()
    assert fit.add_groups("prior").idata["prior"]["term"].values[0] == "heat"


def test_a_new_batch_is_less_certain_than_a_known_one(fitted):
    known, new = (
        float(fitted.predict(0, conditions={"heat": 30, **batch}).std())
        for batch in ({"lot": 1}, {})
    )
    assert new > 1.3 * known


@pytest.mark.parametrize("conditions", [{"heat": 60}, {"heat": 30, "lot": 7}])
def test_conditions_outside_those_seen_warn(fitted, conditions):
    with pytest.warns(sb.ExtrapolationWarning, match="extrapolation"):
        forecast = fitted.forecast("90%", conditions=conditions)
    assert "extrapolation" in forecast.notes[-1]


@pytest.mark.parametrize("asked", [{"new_cell": True}, {"conditions": {"heat": 30, "hue": 1}}])
def test_an_untested_cell_needs_the_right_conditions(fitted, asked):
    with pytest.raises(sb.StanbatError, match=r"conditions=\{'heat'"):
        fitted.forecast("90%", **asked)
