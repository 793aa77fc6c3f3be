"""From tables to rows: trajectories, derivatives, the weak form and the design."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.dynamics.data import derivatives, design, readings, weak_form
from stanbat.dynamics.data.trajectories import Stretches
from stanbat.dynamics.specification.library import Terms
from tests.dynamics.cases import PLAIN, QUADRATIC, assert_recovers, fitted, terms_of
from tests.dynamics.twins import true_terms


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


def test_blocks_of_rows_give_the_gram_matrix():
    values = np.random.default_rng(1).standard_normal((3, 2 * design.BLOCK + 5))
    rows = design.Rows(lambda part: values[:2, part], values[2:])
    [found] = rows.designs(terms_of("columns"), False, [])
    short = np.vstack([found.terms, found.target])
    np.testing.assert_allclose(short @ short.T, values @ values.T, atol=1e-9)
    np.testing.assert_array_equal(found.shown_terms, values[:2, found.shown])


@pytest.mark.parametrize("derivative", ["savitzky_golay", "smoothed_difference", ("weak", 9)])
def test_each_derivative_finds_the_coefficients(clean, counts, derivative):
    table = clean + (counts - clean) / 5  # 0.2% noise
    known = {
        name: dict.fromkeys(terms, 1) | {"*": 0} for name, terms in clean.attrs["truth"].items()
    }
    fit = fitted(sb.SparseDynamics(2, derivative=derivative, model_prior=known), table)
    assert_recovers(fit, clean.attrs["truth"], 0.02)


def test_given_derivatives_and_data_without_noise(clean):
    assert_recovers(fitted(sb.SparseDynamics(), clean), clean.attrs["truth"], 1e-3)
    both = clean["prey"] * clean["predator"]
    rates = {"a": 0.55 * clean["prey"] - 0.028 * both, "b": 0.026 * both - 0.84 * clean["predator"]}
    model = sb.SparseDynamics(derivative={"predator": "b", "prey": "a"})
    assert_recovers(fitted(model, clean.assign(**rates)), clean.attrs["truth"], 1e-6)


def test_gaps_repeats_and_missing_values(counts):
    messy = pd.concat([counts.drop(index=[*range(100, 130), *range(131, 160)]), counts.iloc[[-1]]])
    messy = messy.reset_index(drop=True).rename(columns={"time": "Time (min)"})
    messy.loc[5::11, "prey"] = np.nan
    fit = fitted(QUADRATIC, messy)
    assert_recovers(fit, counts.attrs["truth"], 0.03)
    reasons = fit.data["set_aside"].value_counts()
    assert (reasons["empty"], reasons["isolated"], reasons.sum()) == (22, 1, len(messy))
    for words in ("22 rows with an empty", "Averaged 1 row", "2 long gaps", "1 row in stretches"):
        assert words in " ".join(fit.notes)


def test_several_trajectories_with_controls():
    time, truth = np.arange(0, 4, 0.08), {"x": {"x*k": -1, "u": 2}}
    parts = [
        QUADRATIC.simulate(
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

    new = QUADRATIC.simulate(time, params=truth, controls={"u": np.cos(time), "k": 1.5}, noise=0)
    found = fit.predict(new, draws=30).median("sample")
    np.testing.assert_allclose(found.sel(state="x"), new["x"], atol=0.05)
    held = fit.predict(times=[0, 8], trajectory=1, controls={"u": 3}, draws=30)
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


@pytest.mark.native
def test_duplicate_constant_and_empty_columns(linear):
    odd = linear.assign(copy=2 * linear["x1"], one=7.0, zero=0.0, label="a", blank=np.nan)
    odd["y"] += 14
    odd.loc[3, "x2"] = np.nan
    fit = fitted(PLAIN, odd, draws=2000)
    shares = fit.inclusion()["y"]
    assert shares["x1"] == pytest.approx(shares["copy"], abs=0.05)
    assert (result_of(fit).draws[:, [0, 5], 0] != 0).any(axis=1).all()
    assert (shares["one"], shares["zero"]) == (1, 0)
    assert fit.summary().loc["coefficient[one, y]", "mean"] == pytest.approx(2, abs=0.01)
    for words in ("(x1, copy)", "0 on every row: zero", "'label', 'blank'", "1 in 'x2'"):
        assert words in " ".join(fit.notes)
    assert list(fit.data["set_aside"][2:4]) == ["", "empty"]


def test_a_large_table_is_kept_in_part(linear, monkeypatch):
    monkeypatch.setattr(readings, "_MOST_KEPT", 60)
    linear = linear.copy()
    linear.attrs["stanbat"] = {"notes": ["From the reader."], "source": "a.xlsx"}
    fit = fitted(PLAIN, linear)
    assert list(fit.data.index[[0, -1]]) == [0, 99]
    assert fit.notes[0] == "From the reader."
    assert "10 evenly spaced rows of the 100" in fit.notes[1]


def driven():
    """A state that follows its control."""
    time = np.arange(50) / 10
    x = 2 * np.exp(-time) + (np.sin(time) - np.cos(time)) / 2
    noise = np.random.default_rng(1).normal(0, 1e-3, 50)
    return pd.DataFrame({"time": time, "x": x + noise, "u": np.sin(time)})


@pytest.mark.parametrize("column", ["time", "x", "u"])
def test_extreme_units_work_or_are_named(column):
    table, model = driven(), sb.SparseDynamics(2, controls="u")
    for unit in (1e-65, 1e65):
        fit = fitted(model, table.assign(**{column: table[column] * unit}), draws=20)
        assert true_terms(fit, {"x": ["x", "u"]})
    for unit, word in {1e-320: "small", 1e-200: "small", 1e200: "large", 1e307: "large"}.items():
        with pytest.raises(sb.StanbatError, match=f"{column!r} is too {word}.*Change its unit"):
            fitted(model, table.assign(**{column: table[column] * unit}))


@pytest.mark.parametrize("derivative", ["weak", "finite_difference", "savitzky_golay"])
def test_vanishing_steps_and_terms_are_named(derivative):
    table, model = driven(), sb.SparseDynamics(5, controls="u", derivative=derivative)
    with pytest.raises(sb.StanbatError, match=r"term 'u\^3' has a size of"):
        fitted(model, table.assign(u=table["u"] * 1e-63))
    table.loc[1:2, "time"] = 1e-200, 2e-200
    with pytest.raises(sb.StanbatError, match="steps in 'time' are too small"):
        fitted(model, table)


def test_a_step_of_one_rounding_error_does_not_stop_the_weak_form():
    table = driven().iloc[[0, 1, *range(1, 50)]].reset_index(drop=True)
    table.loc[2, "time"] = np.nextafter(0.1, 1)
    assert true_terms(fitted(sb.SparseDynamics(1, controls="u"), table), {"x": ["x", "u"]})
