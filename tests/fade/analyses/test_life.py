"""End of life from a fit."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.helpers import crossing, quick_fit, rough_fit, tidy


def test_summary_and_survival(fit, fleet):
    forecast = fit.forecast("80%", seed=3)
    summary = forecast.summary()
    assert forecast.draws.dims == ("sample", "cell")
    assert summary["status"].tolist() == ["reached"] * 3 + ["running"] * 2
    assert summary["last_cycle"].to_dict() == fleet.groupby("cell")["cycle"].max().to_dict()
    for name, row in summary.iterrows():
        draws = forecast.draws.sel(cell=name)
        if row["status"] == "running":
            assert draws.min() > row["last_cycle"]
            assert row["rul_median"] == row["eol_median"] - row["last_cycle"]
        else:
            assert draws.max() <= row["last_cycle"]
            assert (
                abs(row["eol_median"] - crossing(fleet[fleet["cell"] == name], row["threshold"]))
                <= 2
            )
            assert row["rul_median"] == 0
        assert forecast.survival([0, 850, 10**6])[name].tolist() == pytest.approx(
            [1, float((draws > 850).mean()), 0]
        )
    assert (forecast.summary(0.5)["eol_high"] <= summary["eol_high"]).all()
    assert forecast.draws.equals(fit.forecast("80%", seed=3).draws)
    assert not forecast.draws.equals(fit.forecast("80%", seed=4).draws)


def test_a_share_of_nominal_is_a_capacity(fit):
    share, capacity = fit.forecast("80%", nominal=1.1).summary(), fit.forecast(0.88).summary()
    pd.testing.assert_frame_equal(share, capacity.assign(reference=1.1, reference_from="nominal"))


def test_draws_that_never_cross_are_counted(fit):
    longest = fit.data["cycle"].max()
    forecast = fit.forecast("20%", horizon=longest + 1)
    assert forecast.draws.sizes["sample"] == 4000
    row = forecast.summary().loc[forecast.summary()["last_cycle"].idxmax()]
    assert (row["p_beyond_horizon"], row["eol_median"], row["eol_low"]) == (1, np.inf, np.inf)
    assert "extrapolation" in str(forecast)
    assert "nan" not in str(forecast)
    assert len(forecast.plot().axes) == len(fit.plot("20%").axes) - 3


@pytest.mark.parametrize("outliers", ["flag", "keep"])
def test_a_dip_or_a_spike_is_never_end_of_life(outliers):
    rng, cycle = np.random.default_rng(0), np.arange(1, 601)
    faults = {
        "clean": (slice(0), 1),
        "first": (slice(0, 1), 2.5),
        "middle": (slice(200, 203), 0.3),
        "long": (slice(200, 240), 0.5),
        "last": (slice(-2, None), 0.4),
        "zero": (slice(-1, None), 0),
    }
    cells = {}
    for name, (where, factor) in faults.items():
        capacity = 1 - cycle / 4000 + rng.normal(0, 0.001, 600)
        capacity[where] *= factor
        cells[name] = (cycle, capacity)
    fit = quick_fit(
        sb.PolynomialFade(1, outliers=outliers), tidy(**cells), method="gibbs", draws=200
    )
    forecast = fit.forecast("80%")
    assert (forecast.summary()["status"] == "running").all()
    wide = forecast.summary(0.99)
    truth = 4000 * (1 - wide["threshold"])
    assert ((wide["eol_low"] < truth) & (wide["eol_high"] > truth)).all()
    if outliers == "flag":  # a long dip that is kept in the fit rightly makes its cell uncertain
        np.testing.assert_allclose(wide["eol_median"], 800, rtol=0.03)
    assert any("last readings of last, zero" in note for note in forecast.notes)
    np.testing.assert_allclose(fit.forecast("90%").summary()["eol_median"], 400, rtol=0.05)


@pytest.mark.parametrize(
    "capacity", [np.ones(60), 1 - np.arange(60) / 400, 1 + np.arange(60) / 4000]
)
def test_exact_flat_or_rising_data_give_a_forecast(capacity):
    data = tidy(a=(range(60), capacity), b=(range(60), capacity))
    fit = quick_fit(sb.KneeFade(), data, chains=2, draws=50, warmup=50, max_depth=6)
    assert (fit.forecast().draws > 59).all()


def test_readings_that_were_left_out_are_not_ignored_silently(fleet):
    fit = rough_fit(sb.KneeFade(down_to="85%"), fleet)
    assert (fit.data["set_aside"] == "beyond down_to").any()
    with pytest.raises(sb.StanbatError, match="lower down_to"):
        fit.forecast("50%")
