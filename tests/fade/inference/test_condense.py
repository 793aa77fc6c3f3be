"""Condensed points against all the points that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.fade.data.points import Points
from stanbat.fade.inference import condense, sample
from tests.helpers import assert_same_moments, moments, quick_fit, rough_fit, slow_but, tidy

RAW = {"residuals": "independent", "bins": None, "outliers": "keep"}


@given(st.integers(0, 10**6), st.integers(2, 24), st.sampled_from([1, 8]))
def test_any_polynomial_of_lower_degree_has_the_same_sum_of_squares(seed, size, crowding):
    """With repeated and crowded cycles, medians among the points, and a cell that is too short."""
    rng, rows = np.random.default_rng(seed), []
    for length in (150, size + 3, size, 1):
        cycle = np.sort(np.round(1e4 * rng.uniform(size=length) ** crowding))
        rows.append(np.column_stack([cycle, rng.normal(size=length), rng.integers(1, 9, length)]))
    points = Points.from_rows(list("abcd"), rows)
    fewer = condense.condense(points, size)
    curve = np.polynomial.Chebyshev(rng.normal(size=size), domain=[0, 1e4])

    def squares(of):
        return (of.used * (of.capacity - curve(of.cycle)) ** 2 / of.noise_share).sum(axis=1)

    np.testing.assert_allclose(squares(fewer) + fewer.spare[1], squares(points), rtol=1e-6)
    np.testing.assert_array_equal(fewer.freedom, points.freedom)
    assert fewer.used[0].sum() == size


@pytest.fixture
def cells():
    rng, cells = np.random.default_rng(0), {}
    for j, length in enumerate((120, 90, 60, 100, 7)):
        cycle = np.linspace(1, 8 * length, length)
        curve = np.exp(-1e-4 * cycle) - rng.uniform(0.002, 0.004) * np.exp(3.5e-3 * cycle)
        cells[f"c{j}"] = cycle, curve + rng.normal(0, rng.uniform(0.001, 0.003), length)
    return tidy(**cells)


@pytest.fixture
def widths(monkeypatch):
    """How many points a cell had in each run that was checked."""
    seen, check = [], sample._error_at_draws

    def watched(spec, points, fewer, run):
        seen.append(fewer.cycle.shape[1])
        return check(spec, points, fewer, run)

    monkeypatch.setattr(sample, "_error_at_draws", watched)
    return seen


@pytest.mark.native
@pytest.mark.parametrize("noise_by_cell", slow_but(False, [False, True]))
def test_both_samplers_give_the_posterior_of_all_the_points(
    cells, widths, noise_by_cell, monkeypatch
):
    model = sb.DoubleExponentialFade(covariance="diagonal", noise_by_cell=noise_by_cell, **RAW)
    gibbs = {"method": "gibbs", "draws": 1000, "warmup": 500, "thin": 3}
    fits = [quick_fit(model, cells, **gibbs), quick_fit(model, cells, draws=400, warmup=400)]
    assert len(widths) == 2
    assert max(widths) <= 16
    monkeypatch.setattr(condense, "sizes", lambda spec, points: [])
    whole = moments(quick_fit(model, cells, **gibbs, seed=2))
    for fit in fits:
        assert not any("condensed" in note for note in fit.notes)
        assert fit.idata["observed_data"].sizes["point"] == len(cells)
        assert_same_moments(moments(fit), whole)


def test_a_run_on_too_few_points_is_replaced_by_one_on_all(cells, monkeypatch):
    model = sb.SplineFade(**RAW)
    monkeypatch.setattr(condense, "_SIZES", (8,))
    monkeypatch.setattr(sample, "_MARGIN", 0)  # so that the pilot foresees no error
    fit = rough_fit(model, cells)
    assert any("condensed points" in note for note in fit.notes)
    monkeypatch.setattr(condense, "_SIZES", ())
    whole = rough_fit(model, cells)
    assert fit.idata["posterior"].equals(whole.idata["posterior"])


def test_a_curve_with_a_corner_keeps_all_its_points(cells, widths):
    priors = {"a": sb.Normal(1, 0.1), "b": sb.Normal(2e-4, 1e-4), "c": sb.Uniform(100, 300)}
    rough_fit(sb.CustomFade("a - b * max(cycle, c)", priors=priors, **RAW), cells, "nuts", chains=1)
    assert not widths
