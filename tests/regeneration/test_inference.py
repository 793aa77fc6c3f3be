"""The regeneration model's likelihood, ECM and NUTS."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.regeneration.data.records import measure_scales
from stanbat.regeneration.inference.likelihood import Likelihood
from tests.helpers import SIGMAS, assert_same_moments, moments, quick_fit, weighted_moments
from tests.regeneration.cases import KEEP, ecm, ragged
from tests.regeneration.twins import BAD_START, NAMES, TABLE_2, dense


@pytest.mark.native
@given(
    st.integers(0, 10**6),
    st.floats(-6, 2),
    st.sampled_from([0, 0.003, 0.05]),
    st.sampled_from([0, 0.01]),
)
def test_the_likelihood_and_the_e_step_match_dense_algebra(seed, log_decay, recovery_sd, shift_sd):
    data = ragged(seed)
    p = dict(
        zip(
            NAMES, (-1e-3, 3e-3, np.exp(log_decay), 0.02, recovery_sd, 0.004, shift_sd), strict=True
        )
    )
    twins = [dense(cell, p) for _, cell in data.groupby("cell")]
    assert KEEP.log_likelihood(data, p) == pytest.approx(sum(twin[0] for twin in twins), abs=1e-6)
    _, mean, covariance = twins[0]
    found = Likelihood(KEEP._screen(data, None)[0].cells[:1]).amounts(np.array([list(p.values())]))[
        :, 0
    ]
    expected = [
        *mean.reshape(2, -1),
        *np.diag(covariance).reshape(2, -1),
        np.diag(covariance, len(mean) // 2),
    ]
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.native
@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
def test_ecm_reaches_the_reference_maximum_and_never_falls(real):
    path, model = real("cs2_34_rests", "reference"), sb.RegenerationWiener()
    fit = model.fit(path, seed=1, progress=False)
    assert model.log_likelihood(path, fit.estimates) == pytest.approx(2742.1709, abs=1e-3)
    reference = (-0.000680, 0.003102, 0.2112, 0.01933, 0.01974, 0.00383, 0.00983)
    assert fit.estimates == pytest.approx(dict(zip(NAMES, reference, strict=True)), rel=3e-3)
    papers = dict(
        zip(NAMES, (-4.393e-4, 0.0032, 0.0812, 0.0354, 0.0181, -0.0158, 0.0089), strict=True)
    )
    assert model.log_likelihood(path, papers) == pytest.approx(2736.1850, abs=1e-3)
    history = fit.history
    assert (history["log_likelihood"].groupby("start").diff().dropna() >= 0).all()
    for _, step in history.loc[0].head(4).iterrows():
        assert model.log_likelihood(path, dict(step[list(NAMES)])) == pytest.approx(
            step["log_likelihood"]
        )
    assert list(fit.rests["cycle"]) == [54, 91, 180, 292, 392, 403, 453, 465, 565, 585, 635]
    assert "r_hat" not in {*fit.summary(), *fit.diagnose().figures}


@pytest.mark.native
@pytest.mark.parametrize("seed", range(6))
def test_no_optimiser_improves_on_ecm(seed):
    """Small records, whose maxima are often on a boundary."""
    data = KEEP.simulate(2, 80, rests=16, params={"shift_sd": 1e-3 * seed}, seed=seed)
    fit = ecm(data, draws=4)
    likelihood, size = (
        Likelihood(result_of(fit).data.cells),
        np.abs(result_of(fit).specification.medians) + 1e-3,
    )
    bounds = [
        (None, None),
        (0.1, None),
        (0.1 / 15 / size[2], 10 / size[2]),
        *[(None, None), (0, None)] * 2,
    ]
    for start in (result_of(fit).specification.medians, np.array(list(fit.estimates.values()))):
        found = optimize.minimize(
            lambda x: -likelihood((x * size)[None])[0], start / size, bounds=bounds
        )
        assert -found.fun < fit.diagnose().figures["log_likelihood"] + 1e-4


def test_table_2_is_recovered_from_the_papers_bad_start():
    scores = []
    for seed in range(12):
        data = KEEP.simulate(10, 11_000, rests=1000, initial=200, params=TABLE_2, seed=seed)
        fit = ecm(data, start=BAD_START, chains=1, draws=4)
        assert fit.diagnose().ok
        assert dict(fit.history.iloc[0][list(NAMES)]) == BAD_START
        scores.append([(fit.estimates[n] - TABLE_2[n]) / fit.standard_errors[n] for n in NAMES])
    assert np.abs(scores).max() < SIGMAS
    assert 1e-4 < stats.chi2.cdf(np.square(scores).sum(), np.size(scores)) < 1 - 1e-4


def test_with_no_rests_the_estimates_are_the_closed_form():
    data = KEEP.simulate(1, np.cumsum(np.tile([1, 2, 5], 60)), rests=[], seed=1)
    fit = ecm(data)
    step, change = data["cycle"].diff().dropna(), data["capacity"].diff().dropna()
    drift = change.sum() / step.sum()
    sd = np.sqrt(((change - drift * step) ** 2 / step).mean())
    assert fit.estimates == pytest.approx({"drift": drift, "diffusion": sd})
    errors = {"drift": sd / np.sqrt(step.sum()), "diffusion": sd / np.sqrt(2 * len(step))}
    assert fit.standard_errors == pytest.approx(errors, rel=1e-3)
    assert fit.diagnose().ok
    assert "decay, recovery_mean" in fit.notes[-1]
    assert KEEP.log_likelihood(data, fit.estimates) == pytest.approx(
        fit.diagnose().figures["log_likelihood"]
    )


PRIORS = {
    "drift": sb.Normal(-5e-4, 3e-4),
    "diffusion": sb.LogNormal(-6.2, 0.15),
    "decay": sb.Uniform(0.05, 0.6),
    "recovery_mean": sb.Gamma(4, 400),
    "recovery_sd": sb.HalfNormal(0.01),
    "shift_mean": sb.Fixed(0.001),
    "shift_sd": sb.LogNormal(-5.3, 0.5),
}


@cache
def weighted_prior(by_cell):
    """A model, its data, and the posterior's moments by importance sampling from the prior."""
    priors = PRIORS | ({"drift_sd": sb.HalfNormal(4e-4)} if by_cell else {})
    model = sb.RegenerationWiener(outliers="keep", drift_by_cell=by_cell, priors=priors)
    data = model.simulate(2, np.cumsum(np.tile([1, 1, 2], 6)), rests=[6, 8, 17], seed=2)
    cells = model._screen(data, None)[0].cells
    spec = model._specification(measure_scales(cells))
    rng, count, scalars = np.random.default_rng(0), 200_000, spec.scalars
    prior = {name: scalar.draw(rng, count) for name, scalar in scalars.items()}
    drifts = prior["drift"] + prior.get("drift_sd", 0) * rng.standard_normal((2, count))
    weights = 0
    for drift, cell in zip(drifts, cells, strict=True):
        weights += Likelihood([cell])(
            np.column_stack([drift, *(prior[name] for name in NAMES[1:])])
        )
    drawn = {name: (("chain", "draw"), prior[name][None]) for name in spec.free}
    if by_cell:
        drawn["cell_drift"] = (("chain", "draw", "cell"), drifts.T[None])
    return model, data, weighted_moments(xr.Dataset(drawn, {"cell": ["sim1", "sim2"]}), weights)


@pytest.mark.parametrize("case", ["ecm", "nuts", "drift by cell"])
def test_draws_match_importance_sampling_from_the_prior(case):
    model, data, expected = weighted_prior(case == "drift by cell")
    fit = (
        ecm(data, model, draws=2500)
        if case == "ecm"
        else quick_fit(model, data, method="nuts", draws=1000, warmup=400)
    )
    found = moments(fit)
    if case == "ecm":  # resampled draws repeat, which their order does not show
        found[["mean_error", "sd_error"]] *= np.sqrt(
            1 + 10_000 / fit.diagnose().figures["effective_draws"]
        )
    assert_same_moments(found, expected)


def test_each_rests_amounts_are_drawn_from_their_posterior():
    data = ragged(5, cells=1)
    p = {name: value for name, value in data.attrs["truth"].items() if name in NAMES}
    priors = {name: sb.Fixed(value) for name, value in p.items()} | {
        "drift": sb.Normal(p["drift"], 1e-9)
    }
    fit = ecm(data, sb.RegenerationWiener(outliers="keep", priors=priors))
    _, mean, covariance = dense(data, p)
    drawn = np.hstack([result_of(fit).draws["recovery"], result_of(fit).draws["shift"]])
    scores = np.linalg.solve(np.linalg.cholesky(covariance), (drawn - mean).T)
    assert np.abs(scores.mean(axis=1)).max() < SIGMAS / np.sqrt(4000)
    assert np.abs(np.cov(scores) - np.eye(len(mean))).max() < SIGMAS * np.sqrt(2 / 4000)
    np.testing.assert_allclose(fit.rests["recovery"], result_of(fit).draws["recovery"].mean(axis=0))
    assert fit.estimates["decay"] == p["decay"]


@pytest.mark.parametrize("method", ["ecm", "nuts"])
@pytest.mark.parametrize(
    ("rests", "said"),
    [
        ([], "With no rests"),
        ([30], "only one rest, so recovery_sd, shift_sd cannot"),
        ([30, 31, 32, 50], "Took 4 rests"),
        ([20, 40, 60], "Took 3 rests"),
        ([60], "No reading follows .* decay, shift_mean, shift_sd cannot"),
    ],
)
def test_awkward_rests_work_or_say_what_cannot_be_estimated(rests, said, method):
    data = KEEP.simulate(1, 60, rests=rests, params={"recovery_mean": 0.03}, seed=4)
    fit = ecm(data, draws=100) if method == "ecm" else quick_fit(KEEP, data, method="nuts")
    if method == "ecm":
        assert pd.Series([repr(fit)]).str.contains(said).item()
    assert np.isfinite([*fit.estimates.values(), *fit.predict(90).values.ravel()]).all()
    assert fit.forecast().summary()["eol_low"].item() > 60
    assert len(fit.rests) == len(rests)


def test_boundaries_and_a_run_cut_short_are_reported(real):
    cell = sb.read_capacity(real("nasa")).query("cell == 'B0005'")
    with pytest.warns(sb.ConvergenceWarning, match="ran to its"):
        fit = sb.RegenerationWiener(rest_hours=10).fit(cell, seed=1, progress=False)
    assert np.isnan(list(fit.standard_errors.values())).any()
    assert "stand in for a bend" in repr(
        ecm(real("severson"), sb.RegenerationWiener(), draws=4).diagnose()
    )
    assert "Raise max_iterations" in repr(ecm(ragged(5), max_iterations=2).diagnose())
    exact = pd.DataFrame({"cycle": range(50), "capacity": 1 - np.arange(50) / 1000})
    assert "floor" in repr((fit := ecm(exact)).diagnose())
    assert fit.forecast(0.9005).summary()["eol_median"].item() == 100


def test_units_and_threads_do_not_change_the_answer():
    data = KEEP.simulate(seed=1)
    one, two = (ecm(data, cores=cores) for cores in (1, 2))
    xr.testing.assert_identical(result_of(one).posterior, result_of(two).posterior)
    tiny = ecm(data.assign(capacity=data["capacity"] * 1e-6, cycle=data["cycle"] * 100))
    factors = dict.fromkeys(NAMES, 1e-6) | {"drift": 1e-8, "diffusion": 1e-7, "decay": 0.01}
    assert {n: v / factors[n] for n, v in tiny.estimates.items()} == pytest.approx(
        one.estimates, rel=1e-3
    )
