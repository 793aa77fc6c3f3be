"""What a fit offers: its groups, diagnostics, predictions and saved file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from stanbat.core import diagnostics, storage
from stanbat.stan import nuts
from stanbat.stan.job import Job
from tests.helpers import SAVED, quick_fit


def test_layout_is_arviz(fit):
    import arviz

    assert set(fit.idata.children) == {
        "posterior",
        "sample_stats",
        "observed_data",
        "constant_data",
    }
    assert fit.idata["posterior"]["life"].dims == ("chain", "draw", "cell")
    assert {"diverging", "energy", "tree_depth", "lp"} <= set(fit.idata["sample_stats"].data_vars)
    assert fit.settings["engine"] == "embedded"
    theirs = arviz.ess(fit.to_arviz(), var_names=["life"])["life"].values
    np.testing.assert_allclose(
        fit.summary().filter(like="life[", axis=0)["ess_bulk"], theirs, rtol=0.01
    )
    assert fit.diagnose().ok


def test_large_groups_come_on_request(fleet):
    import arviz_stats

    fit = quick_fit(sb.KneeFade(), fleet).add_groups()
    observed = fit.idata["observed_data"]["capacity"]
    for group in ("posterior_predictive", "log_likelihood"):
        assert fit.idata[group]["capacity"].shape == (4, 100, observed.size)
    assert (
        abs(
            fit.idata["posterior_predictive"]["capacity"].median(("chain", "draw")) - observed
        ).max()
        < 0.03
    )
    spreads = [fit.idata[group]["life_typical"].std() for group in ("prior", "posterior")]
    assert spreads[0] > 3 * spreads[1]
    assert fit.idata["prior_predictive"]["capacity"].sizes["point"] == observed.size
    with pytest.warns(UserWarning, match="Pareto"):
        assert np.isfinite(arviz_stats.loo(fit.idata).elpd)


def test_a_fit_that_did_not_converge_says_so(fleet, tmp_path):
    with pytest.warns(sb.ConvergenceWarning, match="Run more draws") as caught:
        fit = sb.KneeFade().fit(
            fleet, draws=20, warmup=20, seed=1, progress=False, engine="embedded"
        )
    assert caught[0].filename == __file__
    assert not fit.diagnose().ok
    assert "did not converge" in str(fit.forecast())
    page = fit.forecast().report(tmp_path / "report.html").read_text()
    assert page.index("did not converge") < page.index("<table")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (None, None),
        ("apart", "chains disagree"),
        ("sticky", "Too few effective draws"),
        ("diverging", "diverged"),
        ("reached_max_treedepth", "maximum tree depth"),
        ("energy", "E-BFMI"),
    ],
)
def test_each_fault_is_diagnosed(fault, message):
    rng = np.random.default_rng(0)
    x, energy = rng.standard_normal((2, 4, 1000))
    if fault == "apart":
        x[0] += 1
    if fault == "sticky":
        x = np.repeat(x[:, :40], 25, axis=1)
    stats = {name: np.zeros((4, 1000), bool) for name in ("diverging", "reached_max_treedepth")}
    if fault in stats:
        stats[fault][0, :100] = True
    stats["energy"] = energy.cumsum(axis=1) if fault == "energy" else energy
    table = diagnostics.mixing(xr.Dataset({"x": (("chain", "draw"), x)}))
    diagnosis = diagnostics.diagnose_draws(table, stats, chains=4)
    assert diagnosis.ok == (fault is None)
    assert fault is None or any(message in problem for problem in diagnosis.problems)


def test_a_failed_run_is_repeated_only_if_that_is_likely_to_help():
    job = Job("", {}, [{}] * 4, [], seed=1, warmup=300, draws=1000, target_accept=0.9)
    good = {"r_hat": 1.003, "ess_bulk": 900, "ess_tail": 900, "divergences": 0}

    def after(work=500, **figures):
        return nuts._more_careful(job, good | figures, steps=30, work=work)

    assert after() is None
    assert (after(divergences=2).target_accept, after(divergences=2).thin) == (0.98, 1)
    assert after(ess_bulk=150).thin == 4
    assert (after(ess_tail=90).target_accept, after(ess_tail=90).thin) == (0.95, 2)
    assert after(r_hat=2.0, ess_bulk=5).thin == 1
    assert after(ess_bulk=150, work=10**7) is None


def test_predictions(fit, fleet):
    seen = fit.predict(range(0, 1200, 100))
    assert seen.dims == ("sample", "cell", "cycle")
    measured = fleet.query("cell == 'simulated-01' and 495 <= cycle <= 505")["capacity"].median()
    here = seen.sel(cell="simulated-01", cycle=500)
    assert here.median() == pytest.approx(measured, abs=0.004)
    xr.testing.assert_equal(here, fit.predict(range(0, 1200, 100), cells="simulated-01")[:, 0, 5])
    assert fit.predict(500, new_cell=True).std() > 3 * here.std()
    assert fit.predict(500, cells="simulated-01", noise=True).std() > here.std()
    assert fit.predict(range(50_000, 50_003)).min() == 0
    with pytest.raises(sb.StanbatError, match="new_cell=True"):
        fit.predict(cells="absent")
    with pytest.raises(sb.StanbatError, match="cycles must"):
        fit.predict([-1])


@pytest.mark.parametrize("custom", [False, True])
def test_a_loaded_fit_is_the_same_fit(fleet, tmp_path, custom):
    priors = {"a": sb.Normal(1.1, 0.1), "b": sb.LogNormal(-9, 1), "z": sb.Fixed(1.1)}
    model = (
        sb.CustomFade("a - b * cycle**z", priors=priors) if custom else sb.SplineFade(down_to="78%")
    )
    names = dict(zip(fleet["cell"].unique(), ["007", "a/b", "电池 é", "NA", "1e3"], strict=True))
    fit = quick_fit(model, fleet.assign(cell=fleet["cell"].map(names))).add_groups("log_likelihood")
    loaded = sb.load(fit.save(tmp_path / "my fit.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["my fit.nc"]
    loaded.save(tmp_path / "my fit.nc")
    xr.testing.assert_identical(loaded.idata, fit.idata)
    assert (loaded.model, loaded.seed, loaded.notes) == (model, 1, fit.notes)
    pd.testing.assert_frame_equal(loaded.data, fit.data)
    xr.testing.assert_identical(loaded.predict(new_cell=True), fit.predict(new_cell=True))
    pages = [f.forecast().report(tmp_path / "page.html").read_text() for f in (fit, loaded)]
    assert pages[0] == pages[1]


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
@pytest.mark.parametrize("name", ["knee", "polynomial", "double-exponential", "spline", "custom"])
def test_every_format_version_still_opens(version, name):
    """Each file holds the likelihood that its release computed, which pins what its draws mean."""
    fit = sb.load(SAVED / f"format{version}-{name}.nc")
    stored = fit.idata["log_likelihood"]["capacity"].copy()
    xr.testing.assert_allclose(fit.add_groups().idata["log_likelihood"]["capacity"], stored)
    assert fit.forecast("90%").summary()["status"].tolist() == ["reached", "reached", "running"]
    assert np.isfinite(fit.predict()).all()
    assert len(fit.data) == 128


def test_a_failed_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")

    def interrupted(self, target, **options):
        target.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("fit.nc", "earlier")]
    with pytest.raises(sb.StanbatError, match="no folder"):
        fit.save(tmp_path / "absent" / "fit.nc")


def test_one_chain_that_never_moved_is_diagnosed():
    still = xr.Dataset({"x": (("chain", "draw"), np.ones((1, 10)))})
    assert not diagnostics.diagnose_draws(diagnostics.mixing(still), {}, 1).ok
