"""A circuit's exact likelihood, its linear-time form, and the particle filter."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stanbat as sb
from stanbat.circuit.data.record import record_of
from stanbat.circuit.inference import state_space
from stanbat.circuit.inference.particle_filter import Filter, conditional_acceptance
from stanbat.circuit.specification.parameters import Scales
from stanbat.core.model import changed, specification_of
from stanbat.native import _kernels, convert
from tests.circuit import twins
from tests.circuit.twins import EQUATION_17, NOISE, PAPERS
from tests.helpers import SIGMAS

pytestmark = pytest.mark.native
QUIET = {"sigma_x": 0, "sigma_y": 1e-12, "R0": 1e-30}


def ignore(steps):
    pass


def kernel_and_rows(model, table, params):
    spec = specification_of(changed(model, branch_noise=True), Scales(), {})
    return state_space.stepped(spec, record_of(table, 0.0)[0]), spec.rows(spec.given(params, {}))


def test_the_reference_values(real):
    path = real("prbs", "reference")
    assert PAPERS.log_likelihood(path, EQUATION_17) == pytest.approx(2318.347639, abs=1e-6)
    other = dict(zip(EQUATION_17, (0.02, 0.1, 2, 350, 0.7, 0.6), strict=True))
    assert sb.FractionalCircuit().log_likelihood(path, other | NOISE) == pytest.approx(
        2191.681010, abs=1e-6
    )
    continuous = sb.FractionalCircuit(discretization="continuous").log_likelihood(
        path, EQUATION_17 | NOISE
    )
    assert continuous == pytest.approx(2318.347639, abs=0.1)


@given(st.integers(0, 10**6), st.integers(2, 70))
def test_the_exact_likelihood_matches_dense_algebra(seed, count):
    rng = np.random.default_rng(seed)
    step = 10 ** rng.uniform(-4, 1)
    circuit, params, branches = twins.random_circuit(rng, step)
    model = sb.FractionalCircuit(circuit, 0)
    table = model.simulate(rng.normal(size=count), step=step, params=params, seed=seed)
    expected = twins.dense_log_likelihood(table, params, branches, step, explicit=True)
    assert model.log_likelihood(table, params) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_the_linear_time_form_matches_dense_algebra_on_unequal_steps(seed):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0, 0.1, 0.1, 0.13, 1, 7], 40))
    step = np.median(np.diff(time)[np.diff(time) > 0])
    circuit, params, branches = twins.random_circuit(rng, step, fastest=0.03)
    model = sb.FractionalCircuit(circuit, 0)
    table = model.simulate(
        pd.DataFrame({"time": time, "current": rng.normal(size=40)}), params=params, seed=seed
    )
    expected = twins.dense_log_likelihood(table, params, branches, step, explicit=False)
    assert model.log_likelihood(table, params) == pytest.approx(expected, abs=0.02)


def test_the_step_response_is_mittag_leffler():
    params = {"R1": 0.2, "CPE1_Q": 3, "CPE1_alpha": 0.8} | QUIET
    table = sb.FractionalCircuit("R0-p(R1,CPE1)", 0).simulate(
        np.ones(930), step=5e-4, params=params, seed=1
    )
    exact = twins.step_response((0.2, 3, 0.8), table["time"].to_numpy())
    assert (table["voltage"].iloc[-1], exact[-1]) == pytest.approx((0.116049, 0.116021), abs=5e-7)
    assert np.abs(table["voltage"] - exact).max() < 1e-3 * exact[-1]


@pytest.mark.parametrize("alpha", [0.3, 0.5, 0.8, 0.97, 1])
@pytest.mark.parametrize("count", [50, 3000, 300_000])
def test_the_linear_time_form_has_the_stated_error(alpha, count):
    """A thousandth of the step response, at every lag and for any time constant."""
    time = np.append(np.arange(20), np.geomspace(20, count, 60))
    record = record_of({"time": time, "current": np.ones(len(time))}, 0.0)[0]
    sizes = np.geomspace(1e-3, 1e3 * count, 23) ** alpha
    for circuit, resistance, q in (("p(R1,CPE1)", 1, sizes), ("CPE1", np.inf, np.ones(1))):
        spec = specification_of(sb.FractionalCircuit(circuit, 0, branch_noise=True), Scales(), {})
        values = {"R1": 1, "CPE1_Q": q, "CPE1_alpha": alpha, "sigma_x": 0, "sigma_y": 1}
        values = {name: np.full(len(q), value, dtype=float) for name, value in values.items()}
        found = state_space.voltage(spec, record, values, state_space.CONTINUOUS, None)
        exact = twins.step_response((resistance, q[:, None], alpha), time[1:])
        np.testing.assert_allclose(found[:, 1:], exact, rtol=1e-3, atol=1e-9)


FILTERS = list(
    itertools.product(["optimal", "bootstrap"], ["systematic", "multinomial"], [1, 0.5], [None, 3])
)


@pytest.mark.parametrize("seed", range(len(FILTERS)))
def test_the_tree_filter_equals_a_naive_one_given_the_same_numbers(seed):
    (*chosen, df), rng = FILTERS[seed], np.random.default_rng(seed)
    options = dict(zip(("proposal", "resampling", "resample_below"), chosen, strict=True))
    circuit, params, branches = twins.random_circuit(rng, 0.01)
    params |= {"noise_df": df} if df else {}
    model, length, count = (
        sb.FractionalCircuit(circuit, 0, noise="student_t" if df else "normal"),
        190 + seed,
        13,
    )
    table = model.simulate(sb.prbs(length, seed=1), params=params, seed=seed)
    numbers = (
        rng.standard_normal((length - 1, count, len(branches))),
        rng.uniform(size=(length - 1, count)),
    )
    kernel, rows = kernel_and_rows(model, table, params)
    estimate, means, *_, stored = kernel.trace(
        rows, Filter(count, **options).settings, [0] * 4, numbers, ignore
    )
    expected, expected_means = twins.naive_filter(table, params, branches, 0.01, options, *numbers)
    assert estimate == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(means, expected_means.ravel(), atol=1e-10)
    assert stored < count * length


@pytest.mark.parametrize(
    "options", [{}, {"proposal": "bootstrap", "resampling": "multinomial", "resample_below": 1}]
)
def test_the_filters_likelihood_is_unbiased(options):
    table = PAPERS.simulate(sb.prbs(100, seed=1), step=5e-4, params=EQUATION_17, seed=2)
    kernel, rows = kernel_and_rows(PAPERS, table, EQUATION_17)
    count = 4000
    found = kernel.estimates(
        np.repeat(rows, count, 0),
        Filter(24, **options).settings,
        convert.seeds(1, "", count),
        2,
        ignore,
    )
    ratios = np.exp(found - PAPERS.log_likelihood(table, EQUATION_17))
    assert abs(ratios.mean() - 1) < SIGMAS * ratios.std() / np.sqrt(count)
    assert np.log(ratios).mean() < -0.1  # so the test could tell an unbiased logarithm from that
    same = [
        PAPERS.log_likelihood(table, EQUATION_17, particles=24, seed=s, **options)
        for s in (1, 1, 2)
    ]
    assert same[0] == same[1] != same[2]


def test_the_filters_own_draws_are_standard_normal():
    """One particle with the bootstrap proposal and no memory shows them as its states."""
    model, count = sb.FractionalCircuit("R0-p(R1,C1)", 0), 20_000
    table = pd.DataFrame({"time": np.arange(count), "current": 0.0, "voltage": 0.0})
    kernel, rows = kernel_and_rows(
        model, table, {"R0": 1, "R1": 1, "C1": 1, "sigma_x": 1, "sigma_y": 1}
    )
    settings = Filter(1, "bootstrap").settings
    z = np.concatenate(
        [kernel.trace(rows, settings, [seed] * 4, None, ignore)[1][1:] for seed in range(10)]
    )
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert (
        stats.binomtest(int((np.abs(z) > 3.6).sum()), len(z), 2 * stats.norm.sf(3.6)).pvalue > 1e-3
    )
    assert abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < SIGMAS / np.sqrt(len(z))


def test_the_conditional_acceptance_rate_has_its_closed_form():
    estimates = np.random.default_rng(0).normal(0, 1.2, 3000)
    assert conditional_acceptance(estimates) == pytest.approx(
        2 * stats.norm.cdf(-1.2 / 2**0.5), abs=0.03
    )


def test_an_unstable_scheme_is_avoided_or_explained():
    table = PAPERS.simulate(sb.prbs(60, seed=1), step=5, params=EQUATION_17, seed=1)
    assert np.abs(table["voltage"]).max() < 0.4
    assert np.isfinite(PAPERS.log_likelihood(table, EQUATION_17))
    with pytest.raises(sb.StanbatError, match=r"unstable for p\(R1,CPE1\)"):
        PAPERS.log_likelihood(table, EQUATION_17, particles=8)


TWO = np.ones(2)
SAMPLES = ([0], TWO, TWO, TWO, 1.0)
ROW = np.array([[1.0, 0, 0, 1, 1, 0, 1, 9, 1]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: _kernels.SteppedRecord([3], *SAMPLES[1:]),
        lambda: _kernels.SteppedRecord([], *SAMPLES[1:]),
        lambda: _kernels.SteppedRecord([0], TWO, TWO, TWO[:1], 1),
        lambda: _kernels.SteppedRecord(*SAMPLES).log_likelihood(ROW[:, :8], 1, ignore),
        lambda: _kernels.SteppedRecord(*SAMPLES).estimates(ROW, Filter(2).settings, [], 1, ignore),
        lambda: _kernels.SteppedRecord(*SAMPLES).trace(
            ROW, Filter(2).settings, [1] * 4, (np.ones((1, 1, 1)), ROW), ignore
        ),
        lambda: _kernels.FilterSettings(0, True, True, 1),
        lambda: _kernels.ModalRecord(
            _kernels.SteppedRecord(*SAMPLES),
            TWO,
            np.ones((2, 24)),
            *np.ones((2, 1, 24)),
            TWO[:1],
            [1],
        ),
    ],
)
def test_the_kernels_refuse_bad_input(call):
    with pytest.raises(ValueError, match=r"must|needs"):
        call()


@given(
    st.lists(st.floats(), min_size=9, max_size=9), st.lists(st.booleans(), min_size=9, max_size=9)
)
def test_any_row_gives_a_number_or_nan_and_never_a_crash(values, taken):
    kernel, row = _kernels.SteppedRecord([0], *np.ones((3, 40)), 1), np.where(taken, values, ROW)
    found = (
        kernel.log_likelihood(row, 1, ignore),
        kernel.estimates(row, Filter(3).settings, [[1] * 4], 1, ignore),
    )
    assert not np.isposinf(found).any()
