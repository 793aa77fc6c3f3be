"""The discharge-curve model: its curve, its posterior, and what it predicts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.core.links import POSITIVE, SHARE
from stanbat.core.priors import Scalar
from stanbat.discharge.data.records import Curves
from stanbat.discharge.inference import nuts_program, starting_values
from stanbat.discharge.specification import spline
from stanbat.discharge.specification.parameters import Unknowns
from tests.helpers import SAVED, assert_same_moments, moments, quick_fit, weighted_moments

GIBBS = {"method": "gibbs", "warmup": 400, "draws": 300}


def papers_spline(t, start, slope, bend, twist, duration, knot_share, end):
    """The two cubics of the paper's section 6.3, joined by its three conditions."""
    tau = knot_share * duration
    in_s = [start, slope - bend + twist / 2, bend - 1.5 * twist, twist]
    a0, a1, a2, a3 = (coefficient / duration**k for k, coefficient in enumerate(in_s))
    b0, b1, b2 = (
        a0 + a1 * tau + a2 * tau**2 + a3 * tau**3,
        a1 + 2 * a2 * tau + 3 * a3 * tau**2,
        a2 + 3 * a3 * tau,
    )
    rest, u = duration - tau, t - tau
    b3 = (end - b0 - b1 * rest - b2 * rest**2) / rest**3
    return np.where(
        u <= 0, a0 + a1 * t + a2 * t**2 + a3 * t**3, b0 + b1 * u + b2 * u**2 + b3 * u**3
    )


def any_curve(seed):
    rng = np.random.default_rng(seed)
    return np.array(
        [4, *rng.normal(0, [1, 3, 8]), rng.lognormal(7, 2), rng.uniform(0.05, 0.98), 2.7]
    )


@pytest.mark.native
@given(st.integers(0, 10**6))
def test_the_curve_and_its_running_sums_are_the_papers_spline(seed):
    values, rng = any_curve(seed), np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, rng.uniform(0.3, 1.02) * values[4], 40))
    expected, voltage = papers_spline(time, *values), rng.normal(3.5, 0.3, 40)
    np.testing.assert_allclose(spline.voltage(values, time), expected, atol=1e-9)
    curves, noise = Curves(np.ones(1), np.array([0, 40]), time, voltage), Scalar("", sb.Fixed(0.5))
    theta = np.array([[*values[:4], np.log(values[4]), special.logit(values[5])]])
    gram = starting_values.observations(curves, 2.7, [POSITIVE, SHARE], noise, 0).gram(
        theta, np.ones(1)
    )[0]
    weights = np.append(values[:4], -1)
    assert weights @ gram @ weights == pytest.approx(((voltage - expected) ** 2).sum() / 0.25)


@given(st.integers(0, 10**6), st.floats(2, 4.1))
def test_the_cut_off_is_the_first_crossing(seed, cutoff):
    values = any_curve(seed)
    time = np.linspace(0, 10 * values[4], 100_001)
    below = papers_spline(time, *values) <= cutoff
    expected = time[below.argmax()] if below.any() else np.inf
    assert spline.time_to(values, cutoff) == pytest.approx(expected, abs=1.01 * time[1])


WEAK = {
    "start": sb.Normal(4, 0.03),
    "slope": sb.StudentT(8, -0.65, 0.05),
    "bend": sb.Normal(0.3, 0.1),
    "twist": sb.Fixed(-0.6),
    "duration": sb.LogNormal(8.2, 0.01),
    "knot_share": sb.Uniform(0.4, 0.8),
    **{f"{name}_trend": sb.Normal(0, 0.02) for name in spline.NAMES},
    **{f"{name}_sd": sb.LogNormal(-4, 0.4) for name in spline.NAMES},
    "duration_trend": sb.Normal(-0.1, 0.01),
    "bend_trend": sb.Fixed(0),
    "bend_sd": sb.Fixed(0.05),
    "duration_sd": sb.Uniform(0.002, 0.01),
    "knot_share_sd": sb.HalfNormal(0.5),
    "noise_sd": sb.LogNormal(-1.9, 0.03),
}


def from_the_prior(spec, cycles, count, rng):
    lines = np.column_stack([s.link.to_line(s.draw(rng, count)) for s in spec.trend])
    sds, root = spec.covariance.draw(rng, count)
    upper = Unknowns(lines.reshape(count, -1, 6), sds, root, spec.noise.draw(rng, count), None)
    theta = spec.new_curves(upper, cycles, rng.standard_normal((count, len(cycles), 6)))
    return Unknowns(**vars(upper) | {"theta": theta})


@pytest.mark.parametrize(
    "options",
    [
        {"warmup": 300},
        pytest.param({"method": "gibbs", "warmup": 600}, marks=pytest.mark.native),
        pytest.param({"method": "gibbs", "scheme": "paper", "thin": 100}, marks=pytest.mark.native),
    ],
    ids=["nuts", "gibbs", "paper"],
)
def test_the_posterior_matches_importance_sampling_from_the_prior(options, monkeypatch):
    monkeypatch.setattr(nuts_program, "_REACH", 1)  # so that NUTS often needs the early samples
    model = sb.DischargeSpline(priors=WEAK)
    data = model.simulate([1, 4, 9], samples=12, params={"noise_sd": 0.03}, seed=1)
    fit = quick_fit(model, data, draws=1000, **options)
    spec, curves = result_of(fit).specification, result_of(fit).data.curves
    prior = from_the_prior(spec, curves.cycles, 200_000, np.random.default_rng(0))
    values, likelihood = spec.values(prior.theta), -len(curves.time) * np.log(prior.noise_sd)
    for j in range(3):
        time, voltage = curves.samples(j)
        miss = voltage - papers_spline(time, *values[:, j].T[..., None])
        likelihood -= (miss**2).sum(axis=1) / (2 * prior.noise_sd**2)
    expected = weighted_moments(spec.to_dataset(prior, curves.cycles, 1), likelihood)
    assert_same_moments(moments(fit), expected)


@pytest.fixture(scope="module")
def made_up():
    return sb.DischargeSpline().simulate(60, samples=60, params={"duration_sd": 0.004}, seed=3)


@pytest.fixture(scope="module")
def fitted(made_up):
    return quick_fit(sb.DischargeSpline(), made_up[made_up["cycle"] <= 40], **GIBBS)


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


def test_real_curves_give_the_recorded_capacities(real):
    curves = sb.read_curves(real("nasa_B0005", "curves"))
    fit = quick_fit(sb.DischargeSpline(), curves[curves["cycle"] <= 100], **GIBBS, thin=1)
    recorded = sb.read_capacity(real("nasa")).query("cell == 'B0005'")["capacity"].to_numpy()
    error = fit.capacity(range(1, 169), cutoff=2.7, draws=200).median("sample") / recorded - 1
    assert np.abs(error[:100]).max() < 0.01
    assert np.abs(error[119:]).max() < 0.05
    forecast = fit.forecast(1.4)
    assert list(forecast.summary().index) == ["B0005"]
    assert "too narrow" in forecast.notes[0]


def test_a_loaded_fit_is_the_same_fit_and_has_its_report(fitted, tmp_path):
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
    slower = model.priors(made_up.assign(time=10 * made_up["time"]))["duration"]
    assert slower.log_mean == pytest.approx(model.priors(made_up)["duration"].log_mean + np.log(10))
