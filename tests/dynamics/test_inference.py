"""RJMCMC against enumeration, and its factor against rational arithmetic."""

import _thread
import signal
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stanbat as sb
from stanbat.core import diagnostics
from stanbat.native import _kernels
from tests.dynamics.twins import correlated_library, default_sds, enumerate_models, exact_evidence
from tests.helpers import SIGMAS, quick_fit

pytestmark = pytest.mark.native
RUN = {"method": "rjmcmc", "draws": None, "warmup": None}
GEOMETRIC = sb.SparseRegression(model_prior="geometric")
TERMS = ["1", "hare", "lynx", "hare^2", "hare*lynx", "lynx^2"]
TERMS += ["hare^3", "hare^2*lynx", "hare*lynx^2", "lynx^3"]
LYNX_HARE = {  # by enumeration
    "hare": [0.133, 0.933, 0.275, 0.319, 0.907, 0.255, 0.318, 0.308, 0.272, 0.175],
    "lynx": [0.168, 0.350, 0.986, 0.541, 0.520, 0.381, 0.226, 0.268, 0.583, 0.352],
}


def kernel(x, y, means):
    return _kernels.Regression(np.ascontiguousarray(x.T), y, means, x.T @ x)


@given(
    seed=st.integers(0, 1000),
    rows=st.sampled_from([3, 9]),
    apart=st.sampled_from([1, 1e-3, 1e-6, 1e-9, 0]),
    noise=st.sampled_from([1, 1e-4, 1e-7]),
    flips=st.lists(st.integers(0, 4), min_size=3, max_size=10),
)
def test_updates_keep_their_digits_among_collinear_columns(seed, rows, apart, noise, flips):
    """A Cholesky factor of these Gram matrices would have none, or would not exist."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, 1)) + apart * rng.standard_normal((rows, 5))
    y, means = x[:, 0] + noise * rng.standard_normal(rows), rng.standard_normal(5)

    @cache
    def exact(members):
        return exact_evidence(x[:, sorted(members)], y, means[sorted(members)], noise**2)

    def near(change, *evidences):
        return pytest.approx(change, abs=1e-4 + 1e-7 * max(map(abs, evidences)))

    before = exact(members := frozenset())
    for term, row in zip(flips, kernel(x, y, means).follow(flips, noise**2), strict=True):
        for other in () if term in members else sorted(members)[:2]:
            swapped = exact(members ^ {term, other})
            assert row[2 + other] == near(swapped - before, swapped, before)
        members ^= {term}
        after = exact(members)
        assert row[0] == near(after - before, after, before)
        assert row[1] == near(after, after)
        before = after


def test_the_factor_grows():
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((50, 40)), rng.standard_normal(50)
    found = kernel(x, y, np.zeros(40)).follow([*range(40), *range(0, 40, 3)], 0.5)[-1, 1]
    kept = np.delete(x, np.s_[::3], axis=1)
    covariance = np.eye(50) + kept @ kept.T / 0.5
    dense = np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y) / 0.5
    assert found == pytest.approx(-dense / 2)


def assert_matches(fit, exact):
    assert np.abs(fit.inclusion()["y"] - exact["inclusion"]).max() < 0.02
    posterior = fit.idata["posterior"].to_dataset().isel(equation=0, drop=True)
    values = posterior["coefficient"]
    drawn = {"inclusion": 1.0 * (values != 0), "mean": values, "square": values**2}
    for name, draws in {**drawn, "noise_sd": posterior["noise_sd"]}.items():
        found = diagnostics.moments(xr.Dataset({name: draws}))
        allowed = SIGMAS * found["mean_error"].fillna(0) + 1e-3 * np.abs(exact[name])
        common = np.atleast_1d(exact["inclusion"] > 0.01 if name in drawn else True)
        assert (np.abs(found["mean"] - exact[name]) <= allowed)[common].all(), name


@pytest.mark.parametrize(
    ("seed", "rows", "correlation", "options"),
    [
        (1, 10, 0.9, {}),
        (2, 14, 0.99, {}),
        (3, 300, 0.9999, {}),
        (4, 40, 0.9, {"swaps": False}),
        (5, 12, 0.95, {"temperatures": 4}),
    ],
)
def test_correlated_libraries_match_enumeration(seed, rows, correlation, options):
    table = correlated_library(seed, rows, 7, correlation)
    fit = quick_fit(sb.SparseRegression("y"), table, **RUN, **options)
    assert_matches(
        fit, enumerate_models(table.values[:, :-1], table["y"].values, default_sds(table))
    )


def by_term(*shares):
    return lambda model: special.xlogy(1, np.where(model, shares, 1 - np.array(shares))).sum()


@pytest.mark.parametrize(
    ("model_prior", "log_prior"),
    [
        (("geometric", 0.7), lambda model: model.sum() * np.log(0.3)),
        (("beta-binomial", 3, 0.5), lambda m: special.betaln(3 + m.sum(), 0.5 + (~m).sum())),
        ({"x0": 1, "x1": 0, "x2": 0.95, "*": 0.3}, by_term(1, 0, 0.95, 0.3, 0.3)),
        ({"x3": 0.1, "y": {"x3": 0.9}}, by_term(0.5, 0.5, 0.5, 0.9, 0.5)),
    ],
)
def test_model_priors_match_enumeration(model_prior, log_prior):
    table = correlated_library(6, 20, 5)
    model = sb.SparseRegression("y", model_prior=model_prior)
    x, y = table.values[:, :-1], table["y"].values
    exact = enumerate_models(x, y, default_sds(table), log_prior=log_prior)
    assert_matches(quick_fit(model, table, **RUN, temperatures=2), exact)


@pytest.mark.parametrize("noise", [sb.InverseGamma(3, 0.4), sb.Fixed(0.2)])
def test_named_priors_match_enumeration_with_more_terms_than_rows(noise):
    table = correlated_library(7, 5, 7)
    table /= table.std()
    priors = {"coefficient[x1]": sb.Normal(1, 0.5), "coefficient[x2, y]": sb.Normal(-0.5, 0.2)}
    model = sb.SparseRegression(
        coefficient_variance=2,
        scale=None,
        model_prior="flat",
        priors=priors | {"noise_variance": noise},
    )
    sds, means = np.full(7, 2**0.5), np.zeros(7)
    sds[1:3], means[1:3] = (0.5, 0.2), (1, -0.5)
    law = 0.2 if noise == sb.Fixed(0.2) else (3, 0.4)
    exact = enumerate_models(table.values[:, :-1], table["y"].values, sds, means, noise=law)
    assert_matches(quick_fit(model, table, **RUN, temperatures=2), exact)


def test_lynx_and_hare_match_the_reference(real):
    model = sb.SparseDynamics(states=["hare", "lynx"], coefficient_variance=1000)
    fit = quick_fit(model, real("lynx_hare", "dynamics"), **RUN)
    assert (fit.inclusion() - pd.DataFrame(LYNX_HARE, TERMS)).abs().to_numpy().max() < 0.02
    assert fit.diagnose().ok


@pytest.fixture(scope="module")
def trap():
    """Two pairs that explain the target equally, with no likely path between them."""
    rng = np.random.default_rng(1)
    y, a, b = rng.standard_normal((3, 200))
    columns = {"a": a, "a2": a + y, "b": b, "b2": b + y, "y": y + rng.normal(0, 0.01, 200)}
    return pd.DataFrame(columns)


def test_a_trap_is_reported(trap):
    for seed in range(10):
        with pytest.warns(sb.ConvergenceWarning, match="chains disagree on which terms"):
            stuck = GEOMETRIC.fit(trap, draws=200, thin=1, seed=seed, progress=False)
        assert stuck.diagnose().figures["inclusion_gap"] > 0.9


@pytest.mark.slow
def test_tempering_leaves_a_trap(trap):
    fit = quick_fit(GEOMETRIC, trap, **RUN)
    exact = enumerate_models(
        trap.values[:, :-1], trap["y"].values, default_sds(trap), log_prior=by_term(*[1 / 101] * 4)
    )
    assert fit.settings["temperatures"] > 1
    assert 0.2 < exact["inclusion"][0] < 0.8
    assert_matches(fit, exact)


def test_threads_change_no_draw():
    table, options = correlated_library(1, 30), {"method": "rjmcmc", "temperatures": 3}
    one, three = (quick_fit(sb.SparseRegression(), table, cores=n, **options) for n in (1, 3))
    assert one.idata["posterior"].equals(three.idata["posterior"])
    other = quick_fit(sb.SparseRegression(), table, seed=2, **options)
    assert not one.idata["posterior"].equals(other.idata["posterior"])


def jump(**changes):
    arguments = {"rows": 3, "log_odds": np.zeros(2), "by_size": np.zeros(3), "shape": 1, "scale": 1}
    arguments |= {"fixed_variance": 0, "starts": [[0]], "seeds": [[1, 2, 3, 4]], "warmup": 10}
    arguments |= {"draws": 10, "thin": 1, "temperatures": 2, "swaps": True, "threads": 1}
    regression = kernel(np.eye(3, 2), np.ones(3), np.zeros(2))
    return regression.jumps(**{**arguments, "advance": lambda _: None, **changes})


def test_ctrl_c_stops_a_run_of_days():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jump(draws=1000, thin=2**30, advance=lambda _: _thread.interrupt_main())
    finally:
        signal.signal(signal.SIGINT, before)
    assert np.isfinite(jump()).all()


@pytest.mark.parametrize(
    "change",
    [
        {"starts": [[2]]},
        {"starts": [[0, 0]]},
        {"starts": []},
        {"log_odds": np.array([0, np.nan])},
        {"by_size": np.zeros(2)},
        {"scale": -1},
        {"temperatures": 0},
    ],
    ids=str,
)
def test_the_kernel_checks_its_contract(change):
    with pytest.raises(ValueError, match=r"term|start|noise|range"):
        jump(**change)
