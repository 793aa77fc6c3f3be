import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from stanbat.cli import main
from stanbat.workflow.backtest import forecasters
from tests.fade.stress.cases import HOT, ROUGH, SERVICE, STORED, rough
from tests.helpers import SAVED, no_pictures


@no_pictures()
def test_the_report_opens_with_the_verdict_and_shows_the_evidence(mixed, tmp_path):
    forecast = mixed.forecast(conditions={**SERVICE, "dod": 0.5, "efc_per_day": 0.5})
    page = forecast.requiring(30).report(tmp_path / "report.html").read_text()
    titles = ["Likely met", "An untested cell reaches", "Life in service", "Loss by condition"]
    titles += ["The effect of each stress", "cycling activation energy", "What the loss is made of"]
    places = [page.index(title) for title in titles]
    assert places == sorted(places)


def test_b_lives_are_in_order_and_agree_with_the_chance(stored):
    forecast = stored.forecast(conditions={"temperature_c": 40, "soc": 0.8})
    early, middle = forecast.b_life(10), forecast.b_life(50)
    assert early["median"] < middle["median"]
    assert middle["median"] == pytest.approx(forecast.summary()["eol_median"].item(), rel=0.1)
    assert forecast.chance_of_meeting(early["low"]) == pytest.approx(0.95, abs=0.01)
    assert len(stored.forecast(cells=["25C-20%-a", "25C-20%-b", "45C-60%-a"]).b_life()) == 2


def test_a_saved_fit_still_means_the_same():
    fit = sb.load(SAVED / "format1-stress.nc")
    stored = fit.idata["log_likelihood"]["capacity"].copy()
    xr.testing.assert_allclose(fit.add_groups().idata["log_likelihood"]["capacity"], stored)
    life = fit.forecast(conditions={"temperature_c": 40, "soc": 0.8}).draws.median()
    assert life == pytest.approx(fit.idata["sample_stats"].attrs["median_life"], rel=0.1)


@pytest.mark.slow
def test_a_backtest_leaves_out_whole_conditions(storage, monkeypatch):
    seen, forecast = [], forecasters.forecast

    def watched(table, *given, conditions, **options):
        seen.append(
            [set(zip(t["temperature_c"], t["soc"], strict=True)) for t in (table, conditions)]
        )
        return forecast(table, *given, conditions=conditions, **options)

    monkeypatch.setattr(forecasters, "forecast", watched)
    options = {"leave_out": "conditions", "folds": 3, "seed": 1, "engine": "embedded", **ROUGH}
    found = sb.backtest("default", storage, "95%", stresses=[HOT, "soc"], progress=False, **options)
    assert len(seen) == 3
    assert all(asked and not known & asked and len(known | asked) == 12 for known, asked in seen)
    scores = found.summary()
    assert set(scores.index) == {"StressFade", "regression", "fleet"}
    assert scores.at["StressFade", "crps"] < scores.at["fleet", "crps"] / 3
    assert scores.at["StressFade", "capacity_error"] < 1


def test_slips_in_a_backtest_or_a_forecast(storage):
    with pytest.raises(sb.StanbatError, match="name the stresses"):
        sb.backtest("default", storage, "95%", leave_out="conditions")
    with pytest.raises(sb.StanbatError, match="no origins"):
        sb.backtest(STORED, storage, "95%", leave_out="conditions", origins=[50])
    with pytest.raises(sb.StanbatError, match="usage needs a model"):
        sb.forecast(storage, usage="year.csv")
    with pytest.raises(sb.StanbatError, match="choose the model"):
        sb.forecast(storage, stresses="soc", model="knee")


@pytest.mark.slow
def test_fits_are_compared(stored, storage):
    table = sb.compare({"both": stored, "heat": rough(sb.StressFade(HOT), storage)}).summary()
    assert list(table.index) == ["both", "heat"]


@pytest.mark.slow
def test_the_command(storage, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    storage.to_csv("storage.csv", index=False)
    months = {"months": range(12), "temperature_c": 32 + 7 * np.sin(np.arange(12) / 2), "soc": 0.5}
    pd.DataFrame(months).to_csv("year.csv", index=False)
    start = [
        "forecast",
        "storage.csv",
        "--stress",
        HOT,
        "--stress",
        "soc",
        "--quiet",
        "--seed",
        "1",
    ]
    main(
        [
            *start,
            "--usage",
            "year.csv",
            "--require",
            "730",
            "--save",
            "fit.nc",
            "--engine",
            "embedded",
        ]
    )
    said = capsys.readouterr().out
    assert said.startswith("Likely met")
    assert "years (90% interval" in said
    assert sb.load("fit.nc").model == STORED
    with pytest.raises(SystemExit, match="2"):
        main([*start, "--at", "temperature_c=298", "--at", "soc=0.5"])
    assert "looks like kelvin" in capsys.readouterr().err
