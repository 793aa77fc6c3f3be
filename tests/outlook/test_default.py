"""The default forecast, through its public calls."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from threadpoolctl import threadpool_limits

import stanbat as sb
from stanbat.cli import cli
from stanbat.outlook.prior import shipped_prior
from stanbat.workflow.learn import LIBRARY, learn_prior, read_public
from tests.helpers import no_pictures, tidy

AGES = np.arange(0, 1500, 25)


def forecast(table, threshold=0.8, **options):
    return sb.forecast(table, threshold, **{"seed": 1, "progress": False, "draws": 500} | options)


def lot(count, life=1000, seed=0, name="c"):
    """Cells with a knee, and their true lives to 0.8."""
    rng = np.random.default_rng(seed)
    lives = pd.Series(life * rng.lognormal(0, 0.06, count), [f"{name}{j}" for j in range(count)])
    cells = {}
    for cell, end in lives.items():
        level = 1 - 0.05 * AGES / life - (0.2 - 0.05 * end / life) * (AGES / end) ** 6
        cells[cell] = AGES[level > 0.7], (level + rng.normal(0, 5e-4, len(AGES)))[level > 0.7]
    return tidy(**cells), lives


def cut(table, age, whole=()):
    return table[(table["cycle"] <= age) | table["cell"].isin(whole)]


def width(found):
    rows = found.summary().query("status == 'running'")
    return np.log(rows["eol_high"] / rows["eol_low"]).mean()


@pytest.fixture(scope="module")
def early():
    return forecast(cut(lot(8)[0], 300, ["c0", "c1"]))


def test_it_passes_smoothly_from_other_fleets_to_its_own():
    table, lives = lot(30)
    widths = []
    for finished in (0, 1, 3, 20):
        found = forecast(cut(table, 300, lives.index[:finished]))
        rows, truth = found.summary().iloc[20:], lives.iloc[20:]
        assert truth.between(rows["eol_low"], rows["eol_high"]).sum() >= 8
        assert ("rests 100% on" in str(found)) == (not finished)
        widths.append(width(found))
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] < 0.35
    assert np.abs(rows["eol_median"] / truth - 1).mean() < 0.07


def test_peers_that_never_cross_count_too():
    age = np.arange(0, 3001, 50)
    young = {"young": (age[:5], 1 - age[:5] / 2e4)}
    old = {f"old{k}": (age, 1 - age / (2e4 + 500 * k)) for k in range(-2, 3)}
    alone, among = (
        forecast(tidy(**cells)).summary().loc["young"] for cells in (young, young | old)
    )
    assert among["eol_low"] > 2 * alone["eol_low"]
    assert among["eol_low"] < 4000 < among["eol_high"]


def test_another_batch_counts_for_less():
    theirs, ours = lot(12)[0], cut(lot(4, seed=1, name="d")[0], 300)
    theirs["lot"] = np.where(theirs["cell"] < "c5", "a", "b")
    same, other = (forecast(pd.concat([theirs, ours.assign(lot=k)]), batch="lot") for k in "ac")
    assert width(other) > 1.3 * width(same)


def test_capacities_agree_with_lives_at_every_threshold(early):
    ages, before = [600, 900, 1200], 0
    drawn = early.fit.predict(ages, cells="c5", draws=2000).values[:, 0]
    for limit in (0.9, 0.8, 0.7):
        found = early.fit.forecast(limit)
        alive = found.survival(ages)["c5"]
        np.testing.assert_allclose((drawn > limit).mean(axis=0), alive, atol=0.005)
        assert (found.draws.sel(cell="c5") >= before).all()
        before = found.draws.sel(cell="c5")


def test_units_of_capacity_and_the_order_of_rows_do_not_matter(early):
    table = cut(lot(8)[0], 300, ["c0", "c1"])
    other = forecast(
        table.assign(capacity=40 * table["capacity"]).sample(frac=1, random_state=1), 32
    )
    found = other.summary().loc[early.summary().index, "eol_median"]
    np.testing.assert_allclose(found, early.summary()["eol_median"], rtol=0.02)


def test_threads_do_not_change_the_draws(early):
    with threadpool_limits(2):
        again = forecast(cut(lot(8)[0], 300, ["c0", "c1"]), cores=2)
    xr.testing.assert_identical(again.draws, early.draws)


def test_two_readings_are_enough_and_one_takes_the_fleets_fade():
    found = forecast(tidy(a=([0, 100], [1, 0.98]), b=([0], [1.0])))
    rows = found.summary()
    assert (rows["eol_low"] < 1000).all()
    assert (rows["eol_high"] > 1000).all()
    assert "b: one reading shows no fade" in str(found)
    with pytest.raises(sb.StanbatError, match="readings"):
        forecast(tidy(b=([0], [1.0])))


def test_an_early_forecast_looks_far_enough():
    found = forecast(cut(lot(4)[0], 50))
    assert found.horizon > 20 * 50
    assert found.summary()["p_beyond_horizon"].max() < 0.1
    assert found.fit.forecast(0.8, horizon=200).summary()["p_beyond_horizon"].min() > 0.5


def test_storage_goes_on_as_the_root_of_time():
    days = np.arange(0, 151, 15)
    table = pd.concat(
        pd.DataFrame({"cell": k, "days": days, "capacity": 1 - k * 1e-3 * np.sqrt(days)})
        for k in (1, 2, 3)
    )
    drawn = (found := forecast(table)).fit.predict([600]).median("sample").values[:, 0]
    assert "give their age in cycles" in " ".join(found.notes)
    np.testing.assert_allclose(drawn, 1 - np.arange(1, 4) * 1e-3 * np.sqrt(600), atol=0.02)


def test_real_storage_is_not_given_a_knee(real):
    table = sb.read_capacity(real("naumann_calendar", "storage")).dropna(subset="capacity")
    by_cell = table.groupby("cell")["capacity"]
    drawn = forecast(table[table["cycle"] <= 150]).fit.predict([885]).isel(cycle=0)
    low, median = (drawn.quantile(q, "sample").to_series() / by_cell.first() for q in (0.05, 0.5))
    assert (median - by_cell.last() / by_cell.first()).abs().mean() < 0.03
    assert low.median() > 0.7


def test_a_record_unlike_those_learnt_on_is_warned_of(tmp_path):
    age = np.arange(0, 50_001, 2500)
    with pytest.warns(UserWarning, match="has run for more cycles than nearly any"):
        found = forecast(tidy(a=(age, 1 - age / 1e6)))
    assert str(found).startswith("Warning: a: unlike")
    with no_pictures():
        page = found.report(tmp_path / "report.html").read_text("utf-8")
    assert page.index("Trust this forecast less") < page.index("not yet reached")


def test_an_update_equals_a_new_fit_and_a_saved_fit_is_whole(early, tmp_path):
    table = cut(lot(9)[0], 500, ["c0", "c1"])
    table = pd.concat([early.fit.data[table.columns], table[table["cycle"] > 300]])
    table = table.drop_duplicates(["cell", "cycle"])
    newer, again = early.fit.update(table, progress=False), forecast(table)
    xr.testing.assert_identical(newer.forecast(0.8).draws, again.draws)
    loaded = sb.load(newer.add_groups().save(tmp_path / "fit.nc"))
    assert (loaded.model, loaded.diagnose().ok, loaded.refit_due) == (sb.LearntFade(), True, False)
    xr.testing.assert_identical(loaded.forecast(0.8).draws, again.draws)


def test_a_prior_of_ones_own_is_learnt_used_and_saved(tmp_path):
    files = [tmp_path / f"lot{k}.csv" for k in range(2)]
    for k, file in enumerate(files):
        lot(6, 900 + 200 * k, seed=k + 1)[0].to_csv(file, index=False)
    done = CliRunner().invoke(cli, ["learn", *map(str, files), "-o", str(tmp_path / "own.json")])
    assert "12 cells in 2 fleets" in done.output
    assert "too sure" in done.output
    table, lives = lot(6)
    own, shipped = (
        forecast(cut(table, 300), learnt=tmp_path / "own.json"),
        forecast(cut(table, 300)),
    )
    assert width(own) < width(shipped)
    assert np.abs(own.summary()["eol_median"] / lives - 1).mean() < 0.2
    (tmp_path / "own.json").unlink()
    loaded = sb.load(own.fit.save(tmp_path / "fit.nc"))
    xr.testing.assert_identical(loaded.forecast(0.8).draws, own.draws)


@pytest.mark.parametrize("text", ["", "[]", json.dumps({"curve": {}})])
def test_a_file_that_is_no_prior_is_refused(tmp_path, text):
    (tmp_path / "prior.json").write_text(text)
    with pytest.raises(sb.StanbatError, match="`stanbat learn` writes one"):
        sb.LearntFade(learnt=tmp_path / "prior.json")


@pytest.mark.slow
def test_the_shipped_prior_is_what_the_library_teaches(real):
    library, shipped = real("nasa").parents[1], shipped_prior()
    tables = {name: read_public(library, name) for name in LIBRARY}
    found = learn_prior(tables, {name: fleet.credit for name, fleet in LIBRARY.items()}, False)
    assert (found.fleets, found.cells) == (shipped.fleets, shipped.cells)
    np.testing.assert_allclose(np.hstack(found.vectors), np.hstack(shipped.vectors), atol=0.1)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_fleet_that_stalled_the_chains_passes(real, seed):
    found = sb.forecast(real("steep_then_knee", "reference"), seed=seed, progress=False)
    assert found.fit.diagnose().ok


def test_too_few_draws_are_not_blamed_on_chains():
    with pytest.warns(sb.ConvergenceWarning, match="40 draws are too few") as caught:
        forecast(cut(lot(3)[0], 300), draws=10)
    assert "disagree" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
def test_its_fit_is_compared_with_a_declared_curve_by_loo():
    table = lot(3)[0]
    line = sb.PolynomialFade(degree=1).fit(table, method="gibbs", draws=200, seed=1, progress=False)
    found = sb.compare({"line": line, "default": forecast(table).fit})
    assert list(found.loo.index) == ["default", "line"]


def test_older_cells_that_have_not_finished_make_no_young_one_sure():
    table = cut(lot(12)[0], 300)
    young = table["cell"].isin(["c0", "c1", "c2"])
    rows = forecast(table[~young | (table["cycle"] <= 150)]).summary()
    widths = np.log(rows["eol_high"] / rows["eol_low"])
    assert widths.iloc[:3].min() > 0.85 * widths.iloc[3:].median()


def test_a_cell_far_slower_than_its_finished_peers_is_left_in_doubt():
    rng, ages = np.random.default_rng(0), np.arange(0, 1201, 10)
    paces = {f"c{k}": 2e-4 * (1 + k / 50) for k in range(10)} | {"like": 2.1e-4, "slow": 5e-5}
    table = tidy(**{c: (ages, 1 - p * ages + rng.normal(0, 5e-4, 121)) for c, p in paces.items()})
    rows = forecast(cut(table, 200, list(paces)[:10])).summary()
    assert rows.at["slow", "eol_high"] > 3 * rows.at["like", "eol_high"]
    assert rows.at["like", "eol_high"] < 1.3 * rows.at["like", "eol_low"]


def test_a_column_of_batches_that_is_not_used_is_pointed_out():
    table = cut(lot(4)[0], 300).assign(Lot=lambda t: t["cell"].isin(["c0", "c1"]) + 0)
    assert "give batch='Lot'" in str(forecast(table))
    for found in (forecast(table, batch="Lot"), forecast(table.assign(Lot=1))):
        assert "give batch=" not in str(found)
