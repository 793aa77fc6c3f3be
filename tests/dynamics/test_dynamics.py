"""SparseDynamics: reading trajectories, derivatives, recovery, forecasts and the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.integrate import solve_ivp

import stanbat as sb
from stanbat.cli import main
from stanbat.core.fit import result_of
from stanbat.dynamics.analyses.integration import (
    BLOWN_UP,
    FINISHED,
    TOO_STIFF,
    InitialValueProblem,
    integrate,
)
from stanbat.dynamics.data import derivatives, weak_form
from stanbat.dynamics.data.trajectories import Stretches
from stanbat.dynamics.specification.library import Terms
from tests.dynamics.twins import true_terms
from tests.helpers import SAVED, quick_fit

MODEL = sb.SparseDynamics(2)


def fitted(model, data, **options):
    return quick_fit(model, data, **{"method": "rjmcmc", "draws": 200, **options})


def assert_recovers(fit, truth, share):
    assert true_terms(fit, truth), fit.equations()
    medians = fit.idata["posterior"]["coefficient"].median(["chain", "draw"])
    for name, terms in truth.items():
        found = medians.sel(equation=name, term=list(terms))
        np.testing.assert_allclose(found, list(terms.values()), rtol=share)


@pytest.fixture(scope="module")
def table():
    return MODEL.simulate(seed=1)


@pytest.fixture(scope="module")
def result(table):
    return fitted(MODEL, table)


def uneven(seed, lengths):
    time = np.cumsum(np.random.default_rng(seed).uniform(0.05, 0.15, sum(lengths)))
    return Stretches(time, np.array([time]), np.cumsum([0, *lengths]))


@settings(max_examples=20)
@given(st.integers(0, 99), st.lists(st.integers(7, 40), min_size=1, max_size=3), st.integers(3, 30))
def test_derivatives_are_exact_for_low_powers_at_unequal_steps(seed, lengths, window):
    data = uneven(seed, lengths)
    t, offsets = data.time, 100.0 * data.bounds()[0]  # which no stretch may feel from another
    x = np.array([t**2 + offsets])
    np.testing.assert_allclose(derivatives.finite_difference(t, x, data.edges)[0], 2 * t, 1e-6)
    value, slope = derivatives.savitzky_golay(data, x + t**3, 7, 3)
    np.testing.assert_allclose([value[0], slope[0]], [x[0] + t**3, 2 * t + 3 * t**2], 1e-6)
    rows = weak_form.rows(data, x + t**4, np.ones(1), window)
    np.testing.assert_allclose(rows.targets[0], rows.weights @ (2 * t + 4 * t**3), 1e-6)


def test_savitzky_golay_is_scipys_at_equal_steps():
    x = np.random.default_rng(1).standard_normal((2, 40))
    data = Stretches(np.arange(40) / 10, x, np.array([0, 40]))
    for order, found in enumerate(derivatives.savitzky_golay(data, x, 9, 3)):
        expected = signal.savgol_filter(x, 9, 3, deriv=order, delta=0.1)
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_weak_rows_covariance_is_that_of_simulated_noise():
    """For the logistic equation, whose term in x^2 carries noise of its own."""
    time, rng = np.linspace(0, 12, 61), np.random.default_rng(1)
    x = np.array([1 / (1 + 50 * np.exp(-time))])
    rows = weak_form.rows(Stretches(time, x, np.array([0, 61])), x, np.array([1e-3]), 13)
    terms = Terms("polynomial", 2, ["x"], [[0, 1]], x)
    [found] = rows._covariances(terms, np.array([[0, 1, -1]]))
    noisy = (x + rng.normal(0, 1e-3, (20_000, 61))).T
    drawn = np.cov(rows.differences @ noisy - rows.weights @ (noisy - noisy**2))
    np.testing.assert_allclose(found.toarray(), drawn, atol=0.05 * drawn.max())


@pytest.mark.native
def test_lorenz_with_defaults():
    table = sb.datasets.simulated_lorenz()
    fit = sb.SparseDynamics().fit(table, draws=1000, seed=1, progress=False)
    assert_recovers(fit, table.attrs["truth"], 0.15)
    assert fit.diagnose().ok
    assert "For " not in repr(fit)


@pytest.mark.parametrize("derivative", ["savitzky_golay", "smoothed_difference", ("weak", 9)])
def test_each_derivative_finds_the_coefficients(derivative):
    table = MODEL.simulate(noise=0.002, seed=1)
    known = {
        name: dict.fromkeys(terms, 1) | {"*": 0} for name, terms in table.attrs["truth"].items()
    }
    fit = fitted(sb.SparseDynamics(2, derivative=derivative, model_prior=known), table)
    assert_recovers(fit, table.attrs["truth"], 0.02)


def test_given_derivatives_and_data_without_noise():
    clean = MODEL.simulate(noise=0)
    assert_recovers(fitted(sb.SparseDynamics(), clean), clean.attrs["truth"], 1e-3)
    both = clean["prey"] * clean["predator"]
    clean["a"], clean["b"] = (
        0.55 * clean["prey"] - 0.028 * both,
        0.026 * both - 0.84 * clean["predator"],
    )
    model = sb.SparseDynamics(derivative={"predator": "b", "prey": "a"})
    assert_recovers(fitted(model, clean), clean.attrs["truth"], 1e-6)


def test_units_change_no_probability(table, result):
    other = fitted(MODEL, table * [3600, 1e-6, 1e4])
    pd.testing.assert_frame_equal(other.inclusion(), result.inclusion())


def test_gaps_repeats_and_missing_values(table):
    messy = pd.concat([table.drop(index=[*range(100, 130), *range(131, 160)]), table.iloc[[-1]]])
    messy = messy.reset_index(drop=True).rename(columns={"time": "Time (min)"})
    messy.loc[5::11, "prey"] = np.nan
    fit = fitted(MODEL, messy)
    assert_recovers(fit, table.attrs["truth"], 0.03)
    counts = fit.data["set_aside"].value_counts()
    assert (counts["empty"], counts["isolated"], counts.sum()) == (22, 1, len(messy))
    for words in ("22 rows with an empty", "Averaged 1 row", "2 long gaps", "1 row in stretches"):
        assert words in " ".join(fit.notes)


def test_several_trajectories_with_controls():
    time, truth = np.arange(0, 10, 0.05), {"x": {"x*k": -1, "u": 2}}
    parts = [
        MODEL.simulate(
            time, params=truth, controls={"u": np.sin(k * time), "k": k}, noise=0.003, seed=k
        )
        for k in (1, 2, 3)
    ]
    model = sb.SparseDynamics(2, controls="u")
    fit = fitted(model, parts)
    assert_recovers(fit, truth, 0.03)
    mixed = pd.concat([p.assign(run=f"r{i}") for i, p in enumerate(parts)]).sort_values(
        "time", kind="stable"
    )
    pd.testing.assert_frame_equal(fitted(model, mixed).inclusion(), fit.inclusion())

    new = MODEL.simulate(time, params=truth, controls={"u": np.cos(time), "k": 1.5}, noise=0)
    found = fit.predict(new, draws=30).median("sample")
    np.testing.assert_allclose(found.sel(state="x"), new["x"], atol=0.05)
    held = fit.predict(times=[0, 20], trajectory=1, controls={"u": 3}, draws=30)
    assert held.median("sample")[-1].item() == pytest.approx(3, rel=0.03)
    with pytest.raises(sb.StanbatError, match="control 'u' is not known"):
        fit.predict(times=[0, 20])


def test_time_as_a_control_and_a_term_of_ones_own():
    library = ["polynomial", {"film": lambda cycle: cycle**-0.5}]
    cycle, rng = np.arange(10, 600), np.random.default_rng(1)
    capacity = 2 - 0.01 * np.sqrt(cycle) - 1e-6 * cycle**2 + rng.normal(0, 5e-4, len(cycle))
    capacity[200] = 1
    table = pd.DataFrame({"cycle": cycle, "capacity": capacity, "T": 25})
    fit = fitted(sb.SparseDynamics(1, library=library, controls="cycle"), table)
    assert_recovers(fit, {"capacity": {"cycle": -2e-6, "film": -0.005}}, 0.03)
    assert list(fit.data.query("set_aside == 'outlier'")["cycle"]) == [210]
    later = fit.predict(times=[900], draws=50).median().item()
    assert later == pytest.approx(2 - 0.3 - 0.81, abs=0.01)


def test_later_dates_are_counted_from_the_first_that_was_fitted(tmp_path):
    seconds = np.arange(60.0)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"date": dates, "x": seconds**2})
    fit = fitted(sb.SparseDynamics(1, controls="date"), table.head(40))
    later = table.tail(20).astype({"date": str})
    found = sb.load(fit.save(tmp_path / "fit.nc")).predict(later, draws=20).median("sample")
    np.testing.assert_allclose(found["time"], seconds[40:])
    np.testing.assert_allclose(found.sel(state="x"), later["x"], rtol=0.01)


def test_a_real_fleet_fades_faster_when_charged_faster(real):
    fit = fitted(sb.SparseDynamics(1), real("tongji_nca"))
    assert result_of(fit).roles.controls == ["temperature_c", "charge_c_rate"]
    assert fit.inclusion().loc["charge_c_rate", "capacity_ah"] == 1
    assert fit.summary().loc["coefficient[charge_c_rate, capacity_ah]", "high"] < 0
    assert "For capacity_ah" in repr(fit)


def test_forecasts_are_scipys(table, result):
    times = np.linspace(0, 45, 40)
    found = result.predict(times=times, draws=3)
    for path, coefficients in zip(found.values, result_of(result).thinned(3)[0], strict=True):

        def rates(_, state, coefficients=coefficients):
            x, y = state
            return np.array([1, x, y, x * x, x * y, y * y]) @ coefficients

        exact = solve_ivp(rates, (0, 45), table.values[0, 1:], t_eval=times, rtol=1e-10, atol=1e-10)
        np.testing.assert_allclose(path, exact.y.T, rtol=1e-3)
    assert found.dims == ("sample", "time", "state")
    assert found.attrs == {"blown_up": 0, "too_stiff": 0}
    noise = result.predict(times=times, draws=3, noise=True) - found
    assert noise.std().item() == pytest.approx(
        0.01 * np.sqrt((table.values[:, 1:] ** 2).mean()), 0.3
    )


def test_one_draws_failure_spares_the_others():
    square, pull = np.array([1.0, -1, -1, 0]), np.array([0, 0, 0, 1e7])
    problem = InitialValueProblem(0, one := np.ones(1), np.array([0, 0.5, 3]), [])
    paths, outcome = integrate(problem, lambda x, i: square[i] * x**2 - pull[i] * (x - 2), one, 4)
    assert list(outcome) == [BLOWN_UP, FINISHED, FINISHED, TOO_STIFF]
    np.testing.assert_allclose(paths[:2, :, 0], [[1, 2, np.nan], [1, 2 / 3, 1 / 4]], rtol=1e-4)


def test_draws_that_blow_up_are_counted():
    table = MODEL.simulate(np.linspace(0, 0.07, 80), params={"x": {"x^2": 1}}, seed=1)
    fit = fitted(MODEL, table)
    found = fit.predict(times=[0.1], initial=None, draws=200)
    assert 0 < found.attrs["blown_up"] == found.isnull().sum() < 200
    assert (
        "draws lost" in fit.plot("trajectories", times=[0, 0.05, 0.2]).axes[0].texts[0].get_text()
    )


def test_the_command_and_its_saved_fit(table, tmp_path, capsys):
    table.to_csv(source := tmp_path / "counts.csv")
    page, saved = tmp_path / "r.html", tmp_path / "f.nc"
    options = [
        "--degree",
        "2",
        "--derivative",
        "weak:15",
        "--model-prior",
        "geometric:0.9",
        "--seed",
        "1",
        "--quiet",
    ]
    main(["discover", str(source), *options, "-o", str(page), "--save", str(saved)])
    printed, again = capsys.readouterr().out, sb.load(saved)
    assert again.model == sb.SparseDynamics(
        2, derivative=("weak", 15), model_prior=("geometric", 0.9)
    )
    assert again.equations() in printed
    assert true_terms(again, table.attrs["truth"])
    assert page.read_text().count("data:image/png") == 4
    direct = again.model.fit(source, seed=1, progress=False)
    xr.testing.assert_identical(again.predict(draws=5), direct.predict(draws=5))
    main(["discover", str(source), "--target", "prey", "--term", "sqrt(predator)", "--quiet"])
    assert "prey = " in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main(["discover", str(source), "--state", "fox"])
    assert "no column 'fox'" in capsys.readouterr().err


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-sparse-dynamics.nc")
    found = fit.predict(trajectory=1).mean("sample").values
    np.testing.assert_allclose(found[-1], fit.idata["sample_stats"].attrs["last_mean"], rtol=1e-4)
    assert list(fit.data.query("set_aside != ''")["trajectory"]) == ["0"]


def test_a_model_shows_itself():
    paper = sb.SparseDynamics.paper(model_prior="geometric")
    assert eval(repr(paper), vars(sb) | {"SparseDynamics": sb.SparseDynamics}) == paper
    assert "0.01 times as likely" in str(paper)
    assert paper.priors["coefficient"] == sb.Normal(0, 1000**0.5)
    assert r"\dot{x}" in paper._repr_latex_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, _: MODEL.fit(t.drop(columns="time")), "No time column"),
        (lambda t, _: MODEL.fit(pd.concat([t, t])), "Time runs backwards"),
        (lambda t, _: MODEL.fit(t.head(2)), "needs 3 times in a row"),
        (lambda t, _: MODEL.fit(t.assign(prey=1, predator=2)), "No column of numbers changes"),
        (lambda t, _: MODEL.fit([t, t.drop(columns="prey")]), "differ in the columns prey"),
        (lambda t, _: MODEL.fit(t.assign(a=t["prey"][::2], b=t["prey"][1::2])), "Every row has"),
        (lambda t, _: sb.SparseDynamics(states="prey").fit(t.assign(prey=1)), "never changes"),
        (lambda t, _: sb.SparseDynamics(40).fit(t.assign(a=t["time"] ** 2)), "12,341 terms"),
        (
            lambda t, _: sb.SparseDynamics(derivative={"prey": "a"}).fit(t.assign(a=1)),
            "differs in predator",
        ),
        (lambda t, _: sb.SparseDynamics(derivative=("weak", 999)).fit(t), "shorter window"),
        (lambda *_: sb.SparseDynamics(derivative=("savitzky_golay", 8)), "must be odd"),
        (lambda *_: sb.SparseDynamics(states="x", controls="x"), "Choose one"),
        (lambda *_: MODEL.simulate(params={"x": {"x^2": 1}}), "blow up"),
        (lambda _, fit: fit.predict(times=[-1, 2]), "before the first reading"),
        (lambda _, fit: fit.predict(times=[2, 1]), "must rise"),
        (lambda _, fit: fit.predict(initial={"fox": 1}), "Unknown name in initial"),
        (lambda _, fit: fit.predict(trajectory="b"), "Unknown trajectory"),
        (lambda t, fit: fit.predict(t[["time", "prey"]]), "initial="),
        (lambda t, fit: fit.predict(t.assign(cell=t.index // 100)), "several trajectories"),
        (lambda t, fit: fit.predict(pd.concat([t, t])), "Time runs backwards"),
        (lambda t, _: MODEL.fit(t, warmup=2**31), "warmup must be"),
        (lambda *_: sb.SparseDynamics(derivative=("savitzky_golay", None)), "window must be"),
        (lambda *_: MODEL.simulate(params={"time": {"1": 1}}), "Rename one"),
        (lambda _, fit: fit.plot("trajectories", time=[1]), "Did you mean 'times'"),
        (lambda _, fit: fit.plot("pairs"), "Unknown kind"),
    ],
)
def test_refusals(table, result, call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(table, result)
