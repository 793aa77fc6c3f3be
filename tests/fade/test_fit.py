"""What a fit offers: its groups, diagnostics and saved file."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from stanbat.core import storage
from tests.fade.lots import line, lot
from tests.helpers import SAVED, no_pictures, quick_fit, rough_fit, short_pilot


def test_layout_is_arviz():
    import arviz

    fit = quick_fit(line(), lot(), draws=1000, warmup=300)
    assert set(fit.idata.children) == {
        "posterior",
        "sample_stats",
        "observed_data",
        "constant_data",
    }
    assert fit.idata["posterior"]["c1"].dims == ("chain", "draw", "cell")
    assert {"diverging", "energy", "tree_depth", "lp"} <= set(fit.idata["sample_stats"].data_vars)
    assert fit.settings["engine"] == "embedded"
    theirs = arviz.ess(fit.to_arviz(), var_names=["c1"])["c1"].values
    np.testing.assert_allclose(
        fit.summary().filter(like="c1[", axis=0)["ess_bulk"], theirs, rtol=0.01
    )
    assert fit.diagnose().ok


def test_large_groups_come_on_request(fleet):
    import arviz_stats

    fit = quick_fit(sb.KneeFade(), fleet, method="gibbs", thin=1).add_groups()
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


@short_pilot()
@no_pictures()
def test_a_fit_that_did_not_converge_says_so(fleet, tmp_path):
    with pytest.warns(sb.ConvergenceWarning, match="Run more draws") as caught:
        fit = sb.KneeFade().fit(
            fleet, draws=20, warmup=20, seed=1, progress=False, engine="embedded", max_depth=5
        )
    assert caught[0].filename == __file__
    assert not fit.diagnose().ok
    assert "did not converge" in str(fit.forecast())
    page = fit.forecast().report(tmp_path / "report.html").read_text()
    assert page.index("did not converge") < page.index("<table")


@pytest.mark.parametrize("custom", [False, True])
def test_a_loaded_fit_is_the_same_fit(fleet, tmp_path, custom):
    priors = {"a": sb.Normal(1.1, 0.1), "b": sb.LogNormal(-9, 1), "z": sb.Fixed(1.1)}
    model = (
        sb.CustomFade("a - b * cycle**z", priors=priors) if custom else sb.SplineFade(down_to="78%")
    )
    names = dict(zip(fleet["cell"].unique(), ["007", "a/b", "电池 é", "NA", "1e3"], strict=True))
    fit = rough_fit(model, fleet.assign(cell=fleet["cell"].map(names)), "nuts")
    fit = fit.add_groups("log_likelihood")
    loaded = sb.load(fit.save(tmp_path / "my fit.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["my fit.nc"]
    loaded.save(tmp_path / "my fit.nc")
    xr.testing.assert_identical(loaded.idata, fit.idata)
    assert (loaded.model, loaded.seed, loaded.notes) == (model, 1, fit.notes)
    pd.testing.assert_frame_equal(loaded.data, fit.data)
    xr.testing.assert_identical(loaded.predict(new_cell=True), fit.predict(new_cell=True))
    with no_pictures() if custom else nullcontext():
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
