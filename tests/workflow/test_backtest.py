import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.cli import main
from stanbat.workflow.backtest.scores import crps
from tests.helpers import quick_fit, short_pilot, tidy

QUIET = {"seed": 1, "progress": False}
SHORT = {"method": "gibbs", "draws": 30, "warmup": 30, "thin": 1, "chains": 2}
LIVES = {"a": 400, "b": 500, "c": 600, "d": 700, "e": 800}


@pytest.fixture(scope="module")
def lines():
    """Straight fades that reach 0.8 at known cycles, and one that stops short."""
    cycle = np.arange(0, 1000, 10)
    cells = {name: (cycle, 1 - 0.2 * cycle / (life - 0.5)) for name, life in LIVES.items()}
    return tidy(**cells, young=(cycle[:30], 1 - cycle[:30] / 1e4))


def guess(value):
    return lambda table, threshold: dict.fromkeys(table["cell"], value)


@given(st.lists(st.floats(0, 1e4), min_size=1, max_size=30), st.floats(0, 1e4))
def test_crps_is_its_definition(draws, truth):
    x = np.array(draws)
    slow = np.abs(x - truth).mean() - np.abs(x[:, None] - x).mean() / 2
    assert crps(x, truth) == pytest.approx(slow, abs=1e-8)


def test_scores_of_known_forecasts(lines):
    models = {"point": guess(590), "range": guess(np.arange(450, 751))}
    result = sb.backtest(models, lines, 0.8, origins=[300, 450], **QUIET)
    summary, lives = result.summary(), np.array([*LIVES.values(), 500, 600, 700, 800])
    assert (summary["forecasts"].drop("ridge") == 9).all()
    assert "ridge had too few finished cells" in result.notes[-1]
    point = summary.loc["point"]
    assert point["crps"] == point["error"] == pytest.approx(100 * abs(590 / lives - 1).mean())
    assert np.isnan(point["coverage"])
    assert point["alpha_lambda"] == pytest.approx(2 / 9)  # cell c, twice
    assert point["prognostic_horizon"] == pytest.approx((200 + 300 + 400) / 5)  # b, c and d
    assert summary.loc["range", "coverage"] == pytest.approx(6 / 9)
    assert summary.loc[["linear", "least-squares exponential"], "crps"].max() < 0.5
    assert "1 cell never reached" in result.notes[1]
    assert len(result.summary(by_origin=True)) == 12


def test_each_cell_is_held_out_once_and_the_rest_are_whole(lines):
    seen = []

    def spy(table, threshold):
        seen.append(table.groupby("cell")["cycle"].max())
        return guess(500)(table, threshold)

    sb.backtest(spy, lines, 0.8, origins="25%", folds=3, baselines=False, **QUIET)
    last = pd.concat(seen, axis=1)
    assert ((last.loc[list(LIVES)] == 160).sum(axis=1) == 1).all()  # a quarter of 650
    assert set(last.loc[list(LIVES)].to_numpy().ravel()) == {160, 990}
    assert (last.loc["young"] == 290).all()
    sb.backtest(spy, lines, 0.8, origins=200, folds=1, baselines=False, **QUIET)
    assert (seen[-1] == 200).all()


def test_a_cell_named_twice_is_scored_once(lines):
    asked = {"origins": 300, "held_out": ["a", "a"], "baselines": False}
    assert len(sb.backtest(guess(500), lines, 0.8, **asked, **QUIET).scores) == 1


@short_pilot()
def test_nothing_after_the_origin_reaches_a_fit():
    """Any route would change the draws: scales, smoothing, outlier flags, starts or priors."""
    table = sb.datasets.simulated_fleet().query("cycle % 4 == 0")
    table = table.assign(heat=20.0 + pd.factorize(table["cell"])[0])
    held = list(table["cell"].unique()[:2])
    future = table["cell"].isin(held) & (table["cycle"] > 300)
    other = table.copy()
    other.loc[future, "capacity"] *= np.random.default_rng(0).uniform(0.85, 0.95, future.sum())
    other.loc[future, "heat"] = 80
    other.loc[future, "cycle"] += 5000
    models = ["default", "regeneration", sb.PolynomialFade(2, covariates="heat")]
    asked = {"origins": 300, "held_out": held, **SHORT, **QUIET}
    del asked["thin"]
    first, second = (
        sb.backtest(models, t.assign(rest=t["cycle"] % 100 == 0), "80%", **asked).scores
        for t in (table, other)
    )
    assert first["model"].nunique() == 7
    assert (first["life"] != second["life"]).all()
    columns = ["model", "cell", "low", "median", "high"]
    pd.testing.assert_frame_equal(first[columns], second[columns], check_exact=True)


def test_regeneration_takes_its_own_columns_and_leaves_the_options_of_nuts():
    table = sb.RegenerationWiener().simulate(cells=3, seed=1)
    asked = {"origins": 30, "held_out": table["cell"].iloc[0], "baselines": False, **QUIET}
    usual = sb.backtest("regeneration", table, "90%", **asked)
    renamed, own = table.rename(columns={"rest": "R"}), {"columns": {"rest": "R"}}
    other = sb.backtest("regeneration", renamed, "90%", engine="embedded", **own, **asked)
    assert not other.failures
    pd.testing.assert_frame_equal(other.scores, usual.scores)


def test_baselines_match_the_reference_on_a_real_fleet(real):
    summary = sb.backtest([], real("baumhoefer"), 1.4, **QUIET).summary()
    assert list(summary.loc[["fleet", "ridge"], "crps"]) == pytest.approx([4.5, 4.5], abs=0.3)


def test_a_failed_fit_is_reported_and_the_rest_are_scored(lines):
    def fragile(table, threshold):
        if table.loc[table["cell"] == "a", "cycle"].max() < 900:
            raise ZeroDivisionError("no a")
        return guess(500)(table, threshold)

    with pytest.warns(sb.FailureWarning, match="ZeroDivisionError: no a"):
        result = sb.backtest(fragile, lines, 0.8, origins=300, folds=6, **QUIET)
    assert result.summary().loc["fragile", "forecasts"] == 4
    assert result.failures[0] in repr(result)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("knees", {}, "Did you mean 'knee'"),
        (sb.KneeFade, {}, "A model is a name"),
        (sb.DischargeSpline(), {}, "does not forecast from a table"),
        ({"ridge": "knee"}, {}, "baseline's name"),
        (lambda table, threshold: 5, {}, "must return a Forecast"),
        ([], {"threshold": 0.3}, "No cell has reached"),
        ([], {"origins": 5000}, "median life is 650"),
        ([], {"held_out": ["z"]}, "must name cells"),
        ([], {"executor": 4}, "executor must be"),
        ("knee", {"drawz": 4}, "Did you mean 'draws'"),
    ],
)
def test_bad_requests_name_the_cause(lines, models, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.backtest(models, lines, **{"threshold": 0.8, **options}, **QUIET)


@short_pilot()
def test_the_command(lines, tmp_path, capsys):
    lines.to_csv(tmp_path / "cells.csv", index=False)
    files = ["-o", str(tmp_path / "page.html"), "--table", str(tmp_path / "scores.csv")]
    short = ["--origin", "300", "--folds", "2", "--draws", "20", "--seed", "1", "--quiet"]
    main(["backtest", str(tmp_path / "cells.csv"), *short, *files])
    assert "default did not converge in 2 of 2" in capsys.readouterr().out
    assert (pd.read_csv(tmp_path / "scores.csv")["model"] == "default").sum() == 5
    assert "Forecasts against the truth" in (tmp_path / "page.html").read_text()


@pytest.fixture(scope="module")
def curved():
    cycle, rng = np.arange(0, 1000, 50), np.random.default_rng(0)
    return tidy(
        **{
            n: (cycle, 1 - 0.2 * (cycle / x) ** 2 + rng.normal(0, 2e-3, 20))
            for n, x in LIVES.items()
        }
    )


def polynomials():
    return {f"degree {d}": sb.PolynomialFade(d, residuals="independent") for d in (1, 2)}


def test_compare_finds_the_true_degree_both_ways(curved, tmp_path):
    short = {**SHORT, "draws": 200, "warmup": 200}
    result = sb.compare(polynomials(), curved, 0.8, origins=300, baselines=False, **short, **QUIET)
    assert list(result.summary().index) == list(result.loo.index) == ["degree 2", "degree 1"]
    assert result.loo.loc["degree 1", "elpd_diff"] > 4 * result.loo.loc["degree 1", "diff_se"]
    assert "log_likelihood" not in result.fits["degree 1"].idata
    assert "held-out cells" in result.report(tmp_path / "page.html").read_text()

    import arviz_stats

    fit = result.fits["degree 2"].add_groups("log_likelihood")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert result.loo["elpd"].iloc[0] == pytest.approx(arviz_stats.loo(fit.idata).elpd, abs=1)
    assert sb.compare(result.fits).loo.equals(result.loo)


def test_loo_is_refused_for_fits_to_other_points(curved):
    fits = [quick_fit(sb.PolynomialFade(2, bins=n), curved, **SHORT) for n in (8, 20)]
    with pytest.raises(sb.StanbatError, match="same points"):
        sb.compare(fits)


def test_a_backtest_names_the_unit_of_age(lines, tmp_path):
    years = lines.assign(years=lines["cycle"] / 400).drop(columns="cycle")
    result = sb.backtest(guess(1.4), years, 0.8, origins=[0.75, "75%"], **QUIET)
    assert "median life is 1.62 years" in result.notes[0]
    assert "cut at 0.75, 1.22 years" in result.notes[0]
    assert result.scores["life"].min() == pytest.approx(399.5 / 400, abs=0.002)
    assert {ax.get_xlabel() for ax in result.plot().axes} >= {"Origin, years", "True life, years"}
    assert "cycle" not in result.report(tmp_path / "a.html").read_text().partition("<body")[2]
