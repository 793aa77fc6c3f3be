"""B lives and requirements: the population's arithmetic first, and then the public calls."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import stanbat as sb
from stanbat.cli import cli
from stanbat.lifetime.population import Ages, Kinds

HORIZON = 1e6


def b10(lives, terms=None, at=None, seed=0):
    population = Kinds(lives, terms or {}, HORIZON, seed).lives(at or {})
    return np.quantile(np.quantile(population, 0.1, axis=1), [0.05, 0.5, 0.95])


def known(lives, draws=400):
    return np.tile(lives, (draws, 1))


def test_the_mean_and_sd_follow_their_conjugate_posterior():
    ages, draws = np.random.default_rng(1).normal(7, 0.3, 12), 20_000
    found = Ages(known(ages, draws).T, {}, 1)
    df = 2 + len(ages) - 1
    scale = np.sqrt((2 * 0.15**2 + ((ages - ages.mean()) ** 2).sum()) / df)
    centre = stats.t(df, ages.mean(), scale / np.sqrt(len(ages)))
    assert stats.kstest(found.centre({}), centre.cdf).pvalue > 0.001
    assert stats.kstest(df * scale**2 / found.sd**2, stats.chi2(df).cdf).pvalue > 0.001


@pytest.mark.parametrize("law", [stats.lognorm(0.2, scale=900), stats.weibull_min(5, scale=900)])
def test_the_interval_holds_the_true_b10(law):
    trials, rng = 60, np.random.default_rng(2)
    ends = np.array([b10(known(law.rvs(24, rng), 200), seed=k) for k in range(trials)])
    held = ((ends[:, 0] <= law.ppf(0.1)) & (law.ppf(0.1) <= ends[:, 2])).sum()
    assert stats.binom.cdf(held, trials, 0.9) > 0.005
    assert np.median(ends[:, 2] / ends[:, 0]) < 1.5


def test_an_error_that_the_cells_share_is_doubt_and_not_spread():
    rng = np.random.default_rng(3)
    lives = known(1000 * np.exp(0.05 * stats.norm.ppf((np.arange(100) + 0.5) / 100)), 1000)
    shared = b10(lives * rng.lognormal(0, 0.3, (1000, 1)))
    apart = b10(lives * rng.lognormal(0, 0.3, lives.shape))
    assert np.log(shared / 1000) == pytest.approx(
        -0.064 + 0.3 * np.array([-1.64, 0, 1.64]), abs=0.07
    )
    assert apart[1] == pytest.approx(1000 * np.exp(-1.28 * 0.304), rel=0.03)
    assert np.log(apart[2] / apart[0]) < np.log(shared[2] / shared[0]) / 3


def test_a_group_of_early_failures_is_not_averaged_away():
    rng = np.random.default_rng(4)
    lives = np.append(rng.normal(200, 10, 20), rng.normal(1000, 50, 80))
    low, median, _ = b10(known(lives))
    assert low < 200
    assert median < 230


def test_conditions_move_the_population():
    rng = np.random.default_rng(5)
    rate = np.repeat([1.0, 2, 3, 4], 15)[:, None]
    lives = known(2000 * np.exp(-0.4 * rate[:, 0] + rng.normal(0, 0.1, 60)))
    for at in (1.0, 4.0):
        low, _, high = b10(lives, {"rate": rate}, {"rate": np.array([at])})
        assert low < 2000 * np.exp(-0.4 * at - 0.128) < high < 1.25 * low


@pytest.fixture(scope="module")
def cells():
    params = {"life": 900, "life_sd": 0.1}
    table = sb.KneeFade().simulate(12, range(10, 1300, 20), params=params, seed=1)
    return table.assign(rate=table["cell"].factorize()[0] % 3)


@pytest.fixture(scope="module")
def forecast(cells):
    return sb.forecast(cells, covariates="rate", draws=250, seed=1, progress=False)


def test_b_lives_rise_and_agree_with_the_chance(forecast):
    found = pd.DataFrame([forecast.b_life(percent) for percent in (1, 10, 50, 90)])
    assert list(found.index) == ["B1", "B10", "B50", "B90"]
    assert (found.diff().dropna() > 0).all(axis=None)
    assert found.at["B50", "low"] < forecast.draws.median() < found.at["B50", "high"]
    chances = [forecast.chance_of_meeting(age) for age in found.loc["B10"]]
    assert chances == pytest.approx([0.5, 0.95, 0.05], abs=0.005)


def test_each_condition_is_a_kind(forecast):
    found = forecast.fit.forecast(conditions=pd.DataFrame({"rate": [0, 2]}, ["slow", "fast"]))
    assert list(found.b_life(10).index) == list(found.chance_of_meeting(700).index)
    alone = forecast.fit.forecast(conditions={"rate": 2}).b_life(10)
    assert list(alone) == list(found.b_life(10).loc["fast"])
    assert "for slow" in str(found.requiring(700))


@pytest.mark.parametrize(
    ("ask", "says"),
    [
        (lambda f: f.b_life(0.1), "such as 10 for the B10"),
        (lambda f: f.b_life("10"), "percent must be"),
        (lambda f: f.chance_of_meeting(1000, 90), "share must be"),
        (lambda f: f.chance_of_meeting(-1), "age that is required"),
        (lambda f: f.chance_of_meeting(1e6), "later horizon"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(forecast, ask, says):
    with pytest.raises(sb.StanbatError, match=says):
        ask(forecast)


def test_few_cells_are_warned_of(cells):
    two = cells[cells["cell"].isin(cells["cell"].unique()[:2])]
    with pytest.warns(UserWarning, match="With 2 cells, the spread"):
        sb.forecast(two, seed=1, progress=False).b_life(10)


@pytest.mark.parametrize(("age", "answer"), [(300, "Likely met"), (50_000, "Likely not met")])
def test_the_command_puts_the_verdict_first(cells, tmp_path, age, answer):
    cells.to_csv(data := tmp_path / "cells.csv", index=False)
    asked = ["forecast", data, "--require", age, "--seed", 1, "-o", tmp_path / "report.html"]
    done = CliRunner().invoke(cli, list(map(str, asked)))
    assert done.exit_code == 0, done.output
    for text in (done.stdout, (tmp_path / "report.html").read_text("utf-8")):
        assert text.index(answer) < text.index("end of life")
