"""The compiled kernels: their slow twins, their boundary, and how they stop."""

import _thread
import ast
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import stanbat as sb
from stanbat.core import diagnostics
from stanbat.core.links import POSITIVE, REAL, SHARE
from stanbat.core.priors import Scalar
from stanbat.fade.data.points import make_points
from stanbat.fade.data.readings import screen
from stanbat.fade.inference import gibbs_inputs
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.curves import Scales
from stanbat.native import _kernels, convert, gibbs, mixing
from tests.fade.twins import CURVES, ragged_fleet
from tests.helpers import tidy

pytestmark = pytest.mark.native
NORMAL = convert.scalar(Scalar("x", sb.Normal(0, 1)))
SPREAD = convert.scalar(Scalar("x", sb.HalfNormal(1), POSITIVE))


def prepared(model, data):
    points = make_points(screen(sb.read_capacity(data), "keep").fitted, model.bins)
    return model._specification(Scales()), points


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize(
    ("prior", "allowed"),
    [
        (sb.Normal(1, 2), REAL),
        (sb.Normal(1, 2), POSITIVE),
        (sb.StudentT(3, 0.5, 2), SHARE),
        (sb.HalfNormal(2), REAL),
        (sb.HalfCauchy(2), POSITIVE),
        (sb.LogNormal(1, 2), POSITIVE),
        (sb.Gamma(2, 3), POSITIVE),
        (sb.InverseGamma(2, 3), POSITIVE),
        (sb.Beta(2, 3), REAL),
        (sb.Uniform(2, 5), REAL),
    ],
    ids=repr,
)
def test_a_prior_on_its_line_is_the_derivative_of_its_quantiles(prior, allowed, squared):
    scalar = Scalar("x", prior, allowed.within(POSITIVE) if squared else allowed, squared=squared)
    shares = np.array([0.02, 0.3, 0.6, 0.95])
    below, line, above = (
        scalar.link.to_line(scalar.quantile(shares + h)) for h in (-1e-6, 0, 1e-6)
    )
    found = [convert.scalar(scalar).log_density_on_line(u) for u in line]
    assert np.ptp(found + np.log(above - below)) < 1e-6


@pytest.mark.parametrize("residuals", ["correlated", "independent"])
@pytest.mark.parametrize("name", ["polynomial", "double_exponential", "spline", "knee"])
def test_gram_matrices_give_the_dense_sum_of_squares(name, residuals):
    make, curve, priors = CURVES[name]
    long = np.arange(0, 1001, 7)
    data = pd.concat([ragged_fleet(0.01), tidy(binned=(long, 1 - long**2 / 6e6))])
    spec, points = prepared(make(priors=priors, residuals=residuals), data)
    rng, wander = np.random.default_rng(0), 3e-4 * (residuals == "correlated")
    lines = [v.typical.link.to_line(v.typical.draw(rng, 4)) for v in spec.varying]
    theta, factors = np.column_stack(lines), rng.lognormal(0, 0.3, 4)
    noise = [0.01, *[wander][: wander > 0], 0.3, *factors]
    grams = gibbs_inputs.observations(spec, points).gram(theta, np.array(noise))
    for j, used in enumerate(points.used):
        t, weights = points.cycle[j, used], np.append(theta[j, : spec.n_linear], -1)
        miss = points.capacity[j, used] - curve(t, spec.values(theta[j]))
        own = ((0.01 * factors[j]) ** 2 + spec.floor**2) * points.noise_share[j, used]
        covariance = np.diag(own) + (wander * factors[j]) ** 2 * np.minimum.outer(t, t)
        assert weights @ grams[j] @ weights == pytest.approx(
            miss @ np.linalg.solve(covariance, miss)
        )


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(4, 300), st.floats(-0.6, 0.98))
def test_the_quick_check_of_mixing_is_arviz(seed, chains, length, memory):
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((chains, length, 8))
    for i in range(1, length):
        draws[:, i] += memory * draws[:, i - 1]
    draws[..., 1] = np.exp(3 * draws[..., 1] / draws.std())
    draws[..., 2] = draws[..., 2].round()  # with ties
    draws[0, :, 3] += 1
    draws[..., 4] = np.minimum(draws[..., 4], 0)  # as lives are at the horizon
    draws[..., 5] = 1
    draws[..., 6] = draws[:, :1, 6]  # chains that stand still
    draws[..., 7] = draws[..., 7] > 2
    posterior = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    np.testing.assert_allclose(mixing.table(posterior, 2), diagnostics.mixing(posterior), rtol=1e-6)


def fade_arguments(**changed):
    return {
        "first": [0, 2, 3],
        "columns": np.array([[1.0, 1, 1], [0.9, 0.8, 0.7]]),
        "share": np.ones(3),
        "gap": np.ones(3),
        "code": [("column", 0, 0), ("column", 1, 0)],
        "constants": [],
        "results": [0, 1],
        "parameters": 1,
        "noise": [SPREAD, None, None, None, None],
        "floor": 1e-5,
        "spare": np.zeros((2, 2)),
    } | changed


def gibbs_arguments(**changed):
    return {
        "hierarchy": _kernels.Hierarchy(np.ones((2, 1)), [NORMAL], [SPREAD], None, None),
        "data": _kernels.FadeObservations(**fade_arguments()),
        "line": np.zeros((2, 2)),
        "theta": np.zeros((2, 2, 1)),
        "noise": np.ones((2, 1)),
        "seeds": [[1, 2, 3, 4], [5, 6, 7, 8]],
        "scheme": "collapsed",
        "warmup": 30,
        "draws": 5,
        "thin": 2,
        "threads": 2,
        "advance": lambda steps: None,
    } | changed


@pytest.mark.parametrize(
    "changed",
    [
        {"first": []},
        {"first": [0, 3, 3]},
        {"first": [0, 2, 9]},
        {"first": [-1, 2, 3]},
        {"columns": np.ones((3, 2))},
        {"columns": np.full((2, 3), np.nan)},
        {"share": np.zeros(3)},
        {"gap": np.ones(2)},
        {"code": [("column", 2, 0), ("column", 1, 0)]},
        {"code": [("column", 0, 0), ("+", 0, 1)]},
        {"code": [("column", 0, 0), ("system", 0, 0)]},
        {"code": [("column", 0, 0), ("constant", 0, 0)], "constants": [1]},
        {"code": [("column", 0, 0), ("parameter", 0, 0), ("+", 0, 1)], "results": [0, 2]},
        {"results": []},
        {"results": [0, -1]},
        {"parameters": 10},
        {"noise": [None] * 5},
        {"floor": np.nan},
    ],
    ids=str,
)
def test_bad_observations_are_refused(changed):
    with pytest.raises(ValueError, match=r"must|needs|formula"):
        _kernels.FadeObservations(**fade_arguments(**changed))


@pytest.mark.parametrize(
    "changed",
    [
        {"line": np.zeros((2, 3))},
        {"theta": np.zeros((2, 3, 1))},
        {"theta": np.full((2, 2, 1), np.inf)},
        {"noise": -np.ones((2, 1))},
        {"noise": np.ones((2, 0))},
        {"seeds": []},
        {"scheme": "other"},
        {"draws": -1},
        {"threads": 0},
        {"hierarchy": _kernels.Hierarchy(np.ones((3, 1)), [NORMAL], [SPREAD], None, None)},
    ],
    ids=lambda changed: next(iter(changed)),
)
def test_bad_runs_are_refused(changed):
    with pytest.raises(ValueError, match=r"must|scheme|outside|does not fit"):
        _kernels.gibbs(**gibbs_arguments(**changed))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=4))
def test_any_finite_start_gives_finite_draws_or_an_exception(values):
    line, theta, noise = np.tile(values[:2], (2, 1)), np.full((2, 2, 1), values[2]), values[3]
    arguments = gibbs_arguments(line=line, theta=theta, noise=np.full((2, 1), abs(noise)))
    try:
        results = _kernels.gibbs(**arguments)
    except (_kernels.NumericalError, ValueError):
        return
    assert all(np.isfinite(array).all() for array in results)


def test_a_numerical_failure_is_an_engine_error():
    spec, points = prepared(sb.PolynomialFade(1), ragged_fleet(0.01))
    built = gibbs_inputs.build(spec, points, Design([], len(points.cells)), None)
    usual = built.start(np.random.default_rng(0), 1)
    absurd = gibbs.replace(
        built, start=lambda rng, spread: gibbs.replace(usual, theta=usual.theta * 1e200)
    )
    with pytest.raises(sb.StanbatError, match="not finite at the starting point"):
        gibbs.run(absurd, gibbs.Job(2, 0, 10, 10, 1), "", progress=False)


def test_every_sweep_is_reported():
    steps = []
    _kernels.gibbs(**gibbs_arguments(advance=steps.append))
    assert sum(steps) == 2 * (30 + 5 * 2)


def test_ctrl_c_stops_the_chains_while_python_threads_run():
    """The run would take days, and only a thread that gets the GIL can end it."""
    running = threading.Event()
    presser = threading.Thread(target=lambda: running.wait() and _thread.interrupt_main())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    presser.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            _kernels.gibbs(
                **gibbs_arguments(draws=1000, thin=2**30, advance=lambda _: running.set())
            )
    finally:
        signal.signal(signal.SIGINT, before)
        presser.join()
    assert np.isfinite(_kernels.gibbs(**gibbs_arguments())[0]).all()


def test_the_stubs_name_every_kernel_and_argument():
    stubs = ast.parse(Path(gibbs.__file__).with_name("_kernels.pyi").read_text())
    declared = {node.name: node for node in stubs.body if hasattr(node, "name")}
    assert set(declared) == {name for name in dir(_kernels) if not name.startswith("_")}
    for name, node in declared.items():
        real = getattr(_kernels, name)
        methods = [(m, getattr(real, m.name)) for m in node.body if isinstance(m, ast.FunctionDef)]
        for stub, function in [(node, real)] if isinstance(node, ast.FunctionDef) else methods:
            places = [
                function.__doc__.index(f"{a.arg}:") for a in stub.args.args if a.arg != "self"
            ]
            assert places == sorted(places)


@pytest.mark.parametrize("memory", [0, 0.9, 0.999])
def test_a_long_run_gets_the_verdict_of_all_its_draws(memory):
    shocks = np.random.default_rng(1).standard_normal((4, 9000))
    posterior = xr.Dataset({"x": (("chain", "draw"), lfilter([1], [1, -memory], shocks))})
    (ess, r_hat), whole = mixing.worst(posterior, 1), mixing.table(posterior, 1).to_numpy()[0]
    assert (ess >= 400 and r_hat <= 1.01) == (whole[:2].min() >= 400 and whole[2] <= 1.01)
    assert ess <= 1.2 * whole[:2].min()


@pytest.mark.parametrize("odd", [0.0, np.inf, np.nan])
def test_what_the_kernel_cannot_measure_is_still_arviz(odd):
    draws = np.random.default_rng(1).standard_normal((2, 5000)) + np.array([[0], [5]])
    draws[0, 0] = odd
    posterior = xr.Dataset({"x": (("chain", "draw"), draws)})
    np.testing.assert_allclose(mixing.table(posterior), diagnostics.mixing(posterior), rtol=1e-6)
