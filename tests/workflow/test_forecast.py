import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.helpers import crossing

DEFAULTS = {"seed": 1, "progress": False}
QUIET = {**DEFAULTS, "engine": "embedded"}


@pytest.mark.slow
def test_one_cell_alone():
    cycle = np.arange(1, 501)
    capacity = 2 * (1 - cycle / 3000) + np.random.default_rng(1).normal(0, 0.003, 500)
    cell = pd.DataFrame({"cycle": cycle, "capacity": capacity})
    forecasts = sb.forecast(cell, model="knee", **QUIET), sb.forecast(cell, **DEFAULTS)
    curve, default = (forecast.summary().iloc[0] for forecast in forecasts)
    assert curve["eol_low"] <= 600 <= curve["eol_high"] < 700
    # The default also allows for the curve being wrong, with no peers to say that it is not.
    assert 500 < default["eol_low"] <= curve["eol_low"]
    assert curve["eol_high"] <= default["eol_high"] < 750
    assert all(forecast.fit.diagnose().ok for forecast in forecasts)


def test_real_cells_with_dips_end_where_their_running_median_does(real):
    forecast = sb.forecast(real("calce_cs2_35_38"), threshold=0.88, **DEFAULTS)
    assert forecast.fit.diagnose().ok
    for name, rows in sb.read_capacity(real("calce_cs2_35_38")).groupby("cell"):
        assert forecast.summary().loc[name, "eol_median"] == pytest.approx(
            crossing(rows, 0.88), rel=0.01
        )


@pytest.mark.slow
def test_held_back_real_cells_are_forecast_well(real):
    data = sb.read_capacity(real("baumhoefer")).dropna()
    held = data["cell"].unique()[::3]
    forecast = sb.forecast(data[~data["cell"].isin(held) | (data["cycle"] < 900)], 1.4, **QUIET)
    rows = forecast.summary().loc[held]
    whole = (data[data["cell"] == name] for name in held)
    truth = np.array([np.interp(-1.4, -cell["capacity"], cell["cycle"]) for cell in whole])
    assert (rows["status"] == "running").all()
    assert ((rows["eol_low"] <= truth) & (truth <= rows["eol_high"])).sum() >= 11  # of 16
    assert np.abs(rows["eol_median"] / truth - 1).mean() < 0.06
