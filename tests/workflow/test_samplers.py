from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.workflow.samplers import SamplerComparison

QUIET = {"seed": 1, "progress": False, "engine": "embedded"}


@pytest.fixture(scope="module")
def comparison(real):
    return sb.compare_samplers(sb.PolynomialFade(2), real("nasa"), **QUIET)


def test_both_methods_converge_and_agree_on_real_cells(comparison, tmp_path):
    table = comparison.summary()
    assert list(table.index) == ["nuts", "gibbs"]
    assert table["converged"].all()
    assert table["acceptance"].between(0.1, 1).all()
    assert table.loc["gibbs", "ess_bulk"] == comparison.fits["gibbs"].summary()["ess_bulk"].min()
    assert comparison.agree
    assert "posteriors agree" in repr(comparison)
    assert "posteriors agree" in comparison.report(tmp_path / "samplers.html").read_text()
    assert len(comparison.plot(["noise_sd", "c1[B0005]"]).axes) == 4 + 2 * 2


@pytest.mark.parametrize(("shift", "stretch", "moment"), [(0.3, 1, "mean"), (0, 1.3, "sd")])
def test_a_wrong_posterior_is_noticed(comparison, shift, stretch, moment):
    fit = comparison.fits["gibbs"]
    draws, idata = result_of(fit).posterior["c0_typical"], fit.idata.copy()
    moved = draws.mean() + shift * draws.std() + stretch * (draws - draws.mean())
    idata["posterior"] = xr.DataTree(result_of(fit).posterior.assign(c0_typical=moved))
    fits = comparison.fits | {"gibbs": type(fit)(fit.model, idata, result_of(fit).record)}
    wrong = SamplerComparison(fits, comparison._clocks)
    assert not wrong.agree
    assert f"the {moment} of c0_typical" in repr(wrong)


def test_a_term_that_neither_run_includes_is_no_disagreement():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
    table["y"] = table["a"] + rng.normal(0, 1e-3, 300)
    methods = {f"seed {seed}": {"method": "rjmcmc", "seed": seed} for seed in (1, 2)}
    found = sb.compare_samplers(sb.SparseRegression("y"), table, methods, progress=False)
    assert (found.differences == 0).to_numpy().any()
    assert found.agree


@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
def test_an_executor_reads_files_as_a_fit_does(fleet, tmp_path):
    """Here a file for each cell, with its name in no column."""
    for name, rows in fleet.query("cycle % 50 == 0").groupby("cell"):
        rows = rows[["cycle", "capacity"]].rename(columns={"capacity": "Kap"})
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    model, methods = sb.PolynomialFade(1), {label: {"method": "gibbs"} for label in "ab"}
    asked = {
        "columns": {"capacity": "Kap"},
        "draws": 10,
        "warmup": 10,
        "seed": 1,
        "progress": False,
    }
    with ThreadPoolExecutor(1) as pool:
        found = sb.compare_samplers(model, tmp_path, methods, executor=pool, **asked).fits["a"]
    assert result_of(found).posterior.equals(
        model.fit(tmp_path, method="gibbs", **asked).idata["posterior"].to_dataset()
    )


def test_methods_take_labels_and_their_own_options(fleet):
    methods = {"gibbs": {}, "walk": {"method": "gibbs", "scheme": "paper", "draws": 50}}
    with pytest.warns(sb.ConvergenceWarning, match="walk: "):
        comparison = sb.compare_samplers(sb.PolynomialFade(1), fleet, methods, **QUIET)
    assert comparison.fits["walk"].settings["scheme"] == "paper"
    assert "walk did not converge" in comparison._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["nuts"]}, "needs two methods"),
        ({"methods": ["nuts", "gibs"]}, "Did you mean 'gibbs'"),
        ({"methods": {"nuts": None, "gibbs": None}}, "methods must be a list"),
        ({"methods": 2}, "methods must be a list"),
        ({"model": "knee"}, "must be a model"),
        ({"drwas": 5}, "Did you mean 'draws'"),
    ],
)
def test_refusals(fleet, arguments, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.compare_samplers(**{"model": sb.KneeFade(), "data": fleet, **arguments})
