"""One discharge curve, against the paper's two cubics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stanbat as sb
from stanbat.core.links import POSITIVE, SHARE
from stanbat.core.priors import Scalar
from stanbat.discharge.data.records import Curves
from stanbat.discharge.inference import starting_values
from stanbat.discharge.specification import spline
from tests.discharge.twins import papers_spline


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
