import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.core.fit import result_of
from tests.fade.lots import fleet_of, gibbs, line, lot
from tests.helpers import assert_same_moments, moments

QUIET = {"progress": False}


@pytest.fixture(scope="module")
def table():
    table = fleet_of(30, 1)
    return table[~table["cell"].isin(["sim01", "sim02"]) | (table["cycle"] < 600)]


@pytest.fixture(scope="module")
def later(table):
    return (table["cell"] == "sim01") | ((table["cell"] == "sim02") & (table["cycle"] > 200))


@pytest.fixture(scope="module")
def before(table, later):
    return gibbs(sb.KneeFade(), table[~later])


def test_an_update_is_the_exact_posterior_when_the_population_is_known():
    priors = dict(line().priors) | {"c0": sb.Normal(0.97, 1e-7), "c1": sb.Normal(-0.03, 1e-7)}
    model, table = line(), lot()
    model = sb.PolynomialFade(**{**model._arguments, "priors": priors})
    new = table["cell"] == "c0"
    fit = gibbs(model, table[~new], 1000).update(table[new], **QUIET)
    basis = np.column_stack([np.ones(4), np.linspace(-1, 1, 4)]) / 0.004
    prior = np.diag([0.01**-2, 0.004**-2])
    covariance = np.linalg.inv(prior + basis.T @ basis)
    mean = covariance @ (prior @ [0.97, -0.03] + basis.T @ table.loc[new, "capacity"] / 0.004)
    expected = pd.DataFrame({"mean": mean, "sd": np.diag(covariance) ** 0.5}, ["c0[c0]", "c1[c0]"])
    assert_same_moments(moments(fit), expected)


def test_an_update_agrees_with_a_refit(table, later, before, tmp_path):
    updated = sb.load(before.update(table[later], **QUIET).save(tmp_path / "fit.nc"))
    refit = gibbs(sb.KneeFade(), table)
    found, expected = (f.summary().filter(regex="sim0[12]", axis=0) for f in (updated, refit))
    # Two cells of thirty would move the population a little, which an update leaves out.
    assert ((found["mean"] - expected["mean"]) / expected["sd"]).abs().max() < 0.4
    assert (found["sd"] / expected["sd"]).between(0.8, 1.25).all()
    lives = [f.forecast().summary().loc[["sim01", "sim02"], "eol_median"] for f in (updated, refit)]
    assert list(lives[0]) == pytest.approx(list(lives[1]), rel=0.02)
    assert not updated.refit_due
    assert len(updated.data) == len(table)
    assert "sim01" not in before.data["cell"].unique()
    untouched = [fit.idata["posterior"]["life"].sel(cell="sim09") for fit in (before, updated)]
    assert (untouched[0] == untouched[1]).all()


def test_the_drift_that_calls_for_a_refit_does_not_hang_on_the_seed(table, later, before):
    updates = [before.update(table[later], seed=seed, **QUIET) for seed in range(4)]
    assert np.ptp([result_of(fit).record["updates"]["drift"] for fit in updates]) < 0.1


def test_a_grown_file_can_be_given_whole(table, later, before):
    whole, part = before.update(table, **QUIET), before.update(table[later], **QUIET)
    assert whole.idata["posterior"].equals(part.idata["posterior"])
    assert any("already had" in note for note in whole.notes)
    assert whole.update(table, **QUIET).idata["posterior"].equals(whole.idata["posterior"])


def test_a_refit_is_due_after_much_new_data_or_a_strange_cell(before, table):
    many = fleet_of(10, 2).assign(cell=lambda t: "new " + t["cell"])
    half = many["cell"] < "new sim06"
    grown = before.update(many[half], **QUIET).update(many[~half], **QUIET)
    assert grown.refit_due
    assert "grown by 3" in grown.forecast().notes[-1]
    odd = table[table["cell"] == "sim05"].assign(cell="odd", cycle=lambda t: t["cycle"] / 3)
    assert "does not describe odd" in before.update(odd, **QUIET).notes[-1]


def test_new_rows_must_say_whose_they_are(before):
    with pytest.raises(sb.StanbatError, match="whose"):
        before.update(pd.DataFrame({"cycle": [950], "capacity": [0.8]}))


def test_a_new_cell_brings_its_conditions():
    table = lot()
    fit = gibbs(line(covariates="heat", batch="lot"), table[table["cell"] != "c0"], 100)
    new = table[table["cell"] == "c0"]
    with pytest.raises(sb.StanbatError, match="heat"):
        fit.update(new.drop(columns="heat"))
    with pytest.warns(sb.ExtrapolationWarning, match="lot '9'"):
        updated = fit.update(new.assign(lot=9).head(1), **QUIET)
    assert updated.refit_due
    assert updated.data.iloc[-1]["lot"] == "9"
    assert "c0" in updated.anomalies().index
