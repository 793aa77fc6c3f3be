"""What a discharge fit predicts, saves, reports and refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from tests.helpers import SAVED, quick_fit

GIBBS = {"method": "gibbs", "chains": 2, "warmup": 400, "draws": 500, "thin": 1}


@pytest.fixture(scope="module")
def made_up():
    return sb.DischargeSpline().simulate(60, samples=60, params={"duration_sd": 0.004}, seed=3)


@pytest.fixture(scope="module")
def fitted(made_up):
    return quick_fit(sb.DischargeSpline.paper(), made_up[made_up["cycle"] <= 40], **GIBBS)


def test_curves_that_only_scatter_are_not_taken_to_persist(made_up, fitted):
    ours = quick_fit(sb.DischargeSpline(), made_up[made_up["cycle"] <= 40], **GIBBS)
    xr.testing.assert_identical(ours.capacity([50, 51])[:, 1:], ours.capacity(51))
    own, papers = (f.capacity([41, 60]).quantile([0.05, 0.95], "sample") for f in (ours, fitted))
    assert (np.abs(own - papers) < 0.3 * papers.diff("quantile").values).all()


def test_future_curves_capacities_and_life_hold_the_truth(made_up, fitted):
    truth, later = made_up.attrs["truth"], np.arange(41, 61)
    capacity = 2 * np.array(truth["duration"]) / 3600
    np.testing.assert_allclose(fitted.capacity(cutoff=2.7).mean("sample"), capacity[:40], rtol=2e-3)
    low, high = fitted.capacity(later, cutoff=2.7).quantile([0.001, 0.999], "sample").values
    assert ((low < capacity[40:]) & (capacity[40:] < high)).all()
    assert (high / low < 1.06).all()

    curve = made_up[made_up["cycle"] == 55].iloc[:45]
    drawn = fitted.predict(55, times=curve["time"], noise=True)
    assert drawn.dims == ("sample", "cycle", "time")
    assert (np.abs(drawn.mean("sample") - curve["voltage"].values) < 4 * drawn.std("sample")).all()
    xr.testing.assert_identical(fitted.capacity([50, 51])[:, 1:], fitted.capacity(51))

    def trend(cycle):
        return 2 * truth["duration_typical"] / 3600 * np.exp(-0.1 * (2 * (cycle - 1) / 59 - 1))

    ahead, past = (
        fitted.forecast(trend(cycle), cutoff=2.7).summary(0.999).iloc[0] for cycle in (70, 20)
    )
    assert (ahead["status"], past["status"]) == ("running", "reached")
    assert 60 < ahead["eol_low"] <= 70 <= ahead["eol_high"] < 80
    assert abs(past["eol_median"] - 20) <= 3
    assert not any("stray" in note for note in fitted.forecast().notes)


@pytest.mark.parametrize(("cell", "worst"), [("B0005", 0.05), ("B0006", 0.11)])
def test_real_curves_give_the_recorded_capacities(real, cell, worst):
    curves = sb.read_curves(real(f"nasa_{cell}", "curves"))
    fit = quick_fit(sb.DischargeSpline(), curves[curves["cycle"] <= 100], **GIBBS | {"draws": 300})
    recorded = sb.read_capacity(real("nasa")).query("cell == @cell")["capacity"].to_numpy()
    drawn = fit.capacity(range(1, 169), cutoff=2.7)
    low, median, high = drawn.quantile([0.05, 0.5, 0.95], "sample").values / recorded
    assert np.abs(median[:100] - 1).max() < (0.01 if cell == "B0005" else 0.02)
    assert np.abs(median[119:] - 1).max() < worst
    assert ((low < 1) & (high > 1))[119:].mean() >= 0.8
    assert (high - low)[119:].mean() < 0.3
    assert list(fit.forecast(1.3).summary().index) == [cell]


def test_departures_persist_except_in_the_papers_form(made_up):
    slower = np.exp(0.015 * np.sin(made_up["cycle"] / 3))
    wavy = made_up.assign(time=made_up["time"] * slower).query("cycle <= 40")
    ours, papers = (
        quick_fit(model, wavy, **GIBBS)
        for model in (sb.DischargeSpline(), sb.DischargeSpline.paper())
    )
    xr.testing.assert_identical(ours.idata["posterior"], papers.idata["posterior"])
    assert "too narrow" in papers.forecast("75%").notes[0]
    assert not any("too narrow" in note for note in ours.forecast("75%").notes)
    (near, far), (same, _) = (f.capacity([41, 80]).std("sample").values for f in (ours, papers))
    assert near < same < far / 2
    ahead = np.corrcoef(ours.capacity([60, 61]).values.T)[0, 1]
    assert ahead > 0.9
    life = ours.forecast(1.6).summary(0.5).iloc[0]
    for age, share in ((life["eol_low"], 0.25), (life["eol_high"], 0.75)):
        assert (ours.capacity(age) < 1.6).mean().item() == pytest.approx(share, abs=0.1)


def test_a_loaded_fit_is_the_same_fit_and_has_its_report(made_up, tmp_path):
    fitted = quick_fit(sb.DischargeSpline(), made_up.query("cycle <= 8"), method="gibbs", chains=2)
    again = sb.load(fitted.save(tmp_path / "fit.nc"))
    assert (again.model, again.notes, dict(again.priors)) == (
        fitted.model,
        fitted.notes,
        dict(fitted.priors),
    )
    pd.testing.assert_frame_equal(again.data, fitted.data)
    xr.testing.assert_identical(again.predict([3, 70]), fitted.predict([3, 70]))
    page = again.forecast().report(tmp_path / "life.html").read_text()
    assert page.count("data:image/png") == 5
    assert "simulated" in page
    assert len(again.plot(cycles=[1, 500]).axes) == 2


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-discharge.nc")
    assert fit.model == sb.DischargeSpline.paper(conjugate=True)
    assert fit.model.departures == "independent"
    kept = fit.data.query("set_aside == '' and cycle == 3")
    drawn = fit.predict(3, times=kept["time"]).mean("sample")[0]
    np.testing.assert_allclose(drawn, kept["voltage"], atol=0.03)
    assert fit.forecast().summary()["eol_median"].item() < 40


def test_without_a_current_capacity_needs_one(made_up, fitted):
    fit = quick_fit(
        sb.DischargeSpline(0), made_up.drop(columns="current").query("cycle <= 5"), **GIBBS
    )
    with pytest.raises(sb.StanbatError, match="current=2"):
        fit.capacity()
    np.testing.assert_allclose(
        fit.capacity(1, current=-2).mean(), fitted.capacity(1).mean(), rtol=0.01
    )
    with pytest.raises(sb.StanbatError, match=r"forecast\(threshold, current"):
        fit.plot("80%")
    assert fit.plot().axes[1].get_ylabel() == "Time under load (h)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.capacity(current=5), "nothing of other loads"),
        (lambda fit: fit.capacity(cutoff=2700), "cutoff, in V"),
        (lambda fit: fit.predict(times=[-1]), "times must be"),
        (lambda fit: fit.forecast(5), "above every cell"),
        (lambda _: sb.DischargeSpline(departures="some"), "persistent"),
        (lambda _: sb.DischargeSpline(trend_degree=4), "from 0 to 3"),
        (
            lambda _: sb.DischargeSpline(priors={"start": sb.Uniform(3, 5)}),
            "'start' takes a prior on all",
        ),
        (lambda _: sb.DischargeSpline().simulate(params={"knot": 1}), "Did you mean|Valid"),
        (lambda _: sb.DischargeSpline().simulate(params=[1]), "params must be a dict"),
    ],
)
def test_refusals(fitted, call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(fitted)


def test_printing_shows_every_prior(made_up):
    model = sb.DischargeSpline.paper(2, conjugate=True)
    assert all(name in str(model) for name in ("knot_share_trend2", "covariance", "noise_variance"))
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")
    few = made_up.query("cycle <= 8")
    slower = model.priors(few.assign(time=10 * few["time"]))["duration"]
    assert slower.log_mean == pytest.approx(model.priors(few)["duration"].log_mean + np.log(10))
