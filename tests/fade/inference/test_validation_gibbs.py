"""Gibbs calibrated, and beside NUTS on real data. It prints figures of docs/correctness.md."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import stanbat as sb
from stanbat.discharge.data.records import Curves
from stanbat.discharge.inference import gibbs_inputs as discharge_inputs
from stanbat.discharge.specification import parameters as discharge
from stanbat.discharge.specification import spline
from stanbat.fade.analyses.simulate import readings_for
from stanbat.fade.inference.pilot import rounds
from stanbat.fade.model.curves import MODELS
from stanbat.fade.specification import draws
from stanbat.fade.specification.curves import Scales
from stanbat.native import gibbs
from tests.discharge.twins import from_the_prior
from tests.fade.twins import CURVES
from tests.helpers import quick_fit

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")]
QUIET = {"seed": 1, "progress": False}
REPLICATES, DRAWS = 400, 49
three_seeds = pytest.mark.parametrize("seed", [11, 12, 13])


def compare(title, model, data):
    comparison = sb.compare_samplers(model, data, engine="embedded", **QUIET)
    runs = {m: 1 + sum("replaced" in n for n in fit.notes) for m, fit in comparison.fits.items()}
    parts = [
        f"{row.r_hat:.3f} | {row.ess_bulk:,.0f} | {runs[method]}"
        for method, row in comparison.summary().iterrows()
    ]
    print(f"\n| {title} | {' | '.join(parts)} | {comparison.differences.abs().max().max():.1f} |")
    assert comparison.agree, comparison


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fleet_name", ["nasa", "calce_cs2_35_38", "baumhoefer", "severson"])
def test_defaults_converge_and_agree(real, fleet_name, name):
    compare(f"{fleet_name} | {name}", MODELS[name](), real(fleet_name))


@pytest.mark.parametrize("cell", ["B0005", "B0006"])
def test_discharge_defaults_converge_and_agree(real, cell):
    compare(f"{cell} | discharge", sb.DischargeSpline(), real(f"nasa_{cell}", "curves"))


@pytest.mark.parametrize("cell", ["B0005", "B0006"])
def test_capacity_from_100_curves(real, cell):
    curves = sb.read_curves(real(f"nasa_{cell}", "curves")).query("cycle <= 100")
    recorded = sb.read_capacity(real("nasa")).query("cell == @cell")["capacity"].to_numpy()
    fit = sb.DischargeSpline().fit(curves, method="gibbs", **QUIET)
    drawn = fit.capacity(range(120, 169), cutoff=2.7)  # the voltage to which NASA counts
    low, median, high = drawn.quantile([0.05, 0.5, 0.95], "sample").values / recorded[119:] - 1
    held = np.abs(recorded[99] / recorded[119:] - 1).mean()
    print(
        f"\n| {cell} | {median.mean():+.1%} | {np.abs(median).mean():.1%} | "
        f"{np.abs(median).max():.1%} | {((low < 0) & (high > 0)).mean():.0%} | {held:.1%} |"
    )
    assert np.abs(median).mean() < held


def assert_calibrated(title, replicate, seed):
    """The rank of a truth drawn from the prior, among posterior draws, must be uniform."""
    ranks, rng = {}, np.random.default_rng(seed)
    while len(ranks.get("noise_sd", [])) < REPLICATES:
        truth, posterior = replicate(rng, int(rng.integers(2**31)))
        for key, variable in posterior.data_vars.items():
            sample = variable.values.reshape(DRAWS, -1)[:, 0]  # of the first cell, curve or pair
            ranks.setdefault(key, []).append((sample < np.ravel(truth[key])[0]).sum())
    p_values = {
        key: stats.chisquare(np.bincount(np.array(found) // 5, minlength=10)).pvalue
        for key, found in ranks.items()
    }
    least = min(p_values, key=p_values.get)
    print(f"\n| {title} | seed {seed} | {len(p_values)} | {p_values[least]:.4f} | {least} |")
    assert min(p_values.values()) > 0.01 / len(p_values), p_values


PLAIN = {"residuals": "independent", "noise_by_cell": False}
CONJUGATE = {"covariance": sb.InverseWishart(9), "noise_variance": sb.InverseGamma(5, 2e-4)}
# Ranks need independent draws, which a random walk gives only if the posterior has no narrow ridge.
WALKABLE = {
    f"{name}_sd": sb.LogNormal(np.log(sd), 0.4)
    for name, sd in {
        "initial": 0.02,
        "amplitude": 0.007,
        "rate": 4e-5,
        "second_rate": 2e-4,
        "noise": 0.03,
    }.items()
}
RUNS = {"collapsed": {"warmup": 400, "thin": 30}, "paper": {"warmup": 5000, "thin": 400}}
CASES = {
    "polynomial; skew-normal": ("polynomial", {"noise": "skew_normal"}, "collapsed"),
    "double exponential; Student t, diagonal": (
        "double_exponential",
        {"noise": "student_t", "covariance": "diagonal"},
        "collapsed",
    ),
    "spline": ("spline", {}, "collapsed"),
    "knee": ("knee", {}, "collapsed"),
    "Model 1; conjugate priors, the paper's scheme": ("polynomial", PLAIN, "paper"),
    "Model 2; the paper's scheme": (
        "double_exponential",
        {"covariance": "diagonal", **PLAIN},
        "paper",
    ),
}


@pytest.mark.parametrize("case", CASES)
@three_seeds
def test_simulation_based_calibration(case, seed, monkeypatch):
    monkeypatch.setattr(rounds, "_STARTS", 1)  # quicker, and the posterior must not depend on it
    monkeypatch.setattr(rounds, "_ROUNDS", 2)
    name, options, scheme = CASES[case]
    make, _, chosen = CURVES[name]
    options = {**options, "bins": None, "outliers": "keep"}
    chosen = chosen | (CONJUGATE if "conjugate" in case else {"noise_sd": sb.LogNormal(-5, 0.4)})
    if name == "double_exponential" and scheme == "paper":
        chosen |= WALKABLE
    model = make(priors=dict(make(priors=chosen, **options).priors), **options)  # none from data
    spec = model._specification(Scales())
    run = {"chains": 1, "draws": DRAWS, "scheme": scheme} | RUNS[
        "collapsed" if "conjugate" in case else scheme
    ]

    def replicate(rng, seed):
        population = draws.population_from_prior(spec, 1, rng)
        data = readings_for(spec, population, 10, np.arange(0, 1001, 100), rng)
        if data["capacity"].min() <= 0:  # a choice made on the data leaves the ranks uniform
            return {}, xr.Dataset()
        return data.attrs["truth"], quick_fit(model, data, method="gibbs", seed=seed, **run).idata[
            "posterior"
        ].to_dataset()

    assert_calibrated(case, replicate, seed)


@pytest.mark.parametrize("scheme", RUNS)
@three_seeds
def test_discharge_calibration(scheme, seed):
    """Below `fit`, which would take the cut-off from the data."""
    priors = {
        "slope": sb.Normal(-0.65, 0.1),
        "bend": sb.Normal(0.3, 0.2),
        "twist": sb.Normal(-0.6, 0.2),
        "start": sb.Normal(4, 0.05),
        "duration": sb.LogNormal(8.2, 0.02),
        "knot_share": sb.Beta(30, 15),
        **{f"{name}_trend": sb.Normal(0, 0.02) for name in spline.NAMES},
        **{f"{name}_sd": sb.LogNormal(-4, 0.5) for name in spline.NAMES},
        "noise_sd": sb.LogNormal(-3.5, 0.3),
    }
    spec = sb.DischargeSpline(priors=priors)._specification(discharge.Scales(1, 10, noise=0.03))
    cycles, time = np.arange(1, 11), np.linspace(0, 3700, 25)
    # Along the ridge of slope, bend and knot, the random walk needs longer to forget a draw.
    run = {name: count * (3 if scheme == "paper" else 1) for name, count in RUNS[scheme].items()}

    def replicate(rng, seed):
        truth = from_the_prior(spec, cycles, 1, rng)
        voltage = spline.voltage(spec.values(truth.theta[0])[:, None], time)
        voltage += truth.noise_sd * rng.standard_normal(voltage.shape)
        curves = Curves(cycles, np.arange(11) * len(time), np.tile(time, 10), voltage.ravel())
        start = np.tile([4, -0.65, 0.3, -0.6, 3640, 0.66], (10, 1)) * rng.normal(1, 0.01, (10, 6))
        built = discharge_inputs.build(spec, curves, start)
        job = gibbs.Job(1, seed, draws=DRAWS, scheme=scheme, **run)
        found, _ = gibbs.run(built, job, "", progress=False)
        return spec.to_dataset(truth, cycles, 1), built.posterior(found, 1)

    assert_calibrated(f"discharge; {scheme} scheme", replicate, seed)
