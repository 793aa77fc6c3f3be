"""From the user's rows to the points that are fitted."""

import numpy as np
import pytest

import stanbat as sb
from tests.helpers import quick_fit, rough_fit, tidy

BUILT_IN = [sb.PolynomialFade, sb.DoubleExponentialFade, sb.SplineFade, sb.KneeFade]


@pytest.mark.parametrize("cycles", [[1, 2, 3], [5] * 9])
def test_too_few_points(cycles):
    with pytest.raises(sb.StanbatError, match="Too few points"):
        sb.KneeFade().fit(tidy(a=(cycles, np.linspace(1, 0.9, len(cycles)))))


def test_binning_is_stated_and_can_be_turned_off(fleet):
    short = fleet[fleet["cycle"] <= 120]
    binned, whole = (
        rough_fit(sb.PolynomialFade(2, bins=bins, outliers="keep"), short) for bins in (20, None)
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
    fit = quick_fit(make(), data, chains=2, draws=50, warmup=50, max_depth=6)
    assert fit.data["set_aside"].value_counts().to_dict() == {"": len(data) - 3, "empty": 3}
    assert any("no forecast, for nothing" in note for note in fit.notes)
    summary = fit.forecast("85%").summary()
    assert summary["status"].to_dict() == {
        "gappy": "reached",
        "repeats": "reached",
        "single": "running",
    }
    assert summary.loc["gappy", "eol_median"] == pytest.approx(600, rel=0.05)
