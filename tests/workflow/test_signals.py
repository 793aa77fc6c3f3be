"""Signals and curves, from a table or a folder of exports to a forecast and back from its file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import stanbat as sb
from stanbat.cli import main
from stanbat.core.fit import result_of
from tests.helpers import rough_fit

QUIET = {"seed": 1, "progress": False}
COUNT, YOUNG, CUT = 24, 8, 100
NAMES = np.array([f"c{j:02}" for j in range(COUNT)])
LIVES = pd.Series(700 * np.exp(np.random.default_rng(3).normal(0, 0.3, COUNT)), NAMES)


def whole_fleet():
    """Capacity is the same until the knee, while a resistance rises in step with each life."""
    rng, parts = np.random.default_rng(0), []
    for name, life in LIVES.items():
        age = np.arange(10, 1.15 * life, 10)
        capacity = 1 - age / 3e4 - (0.2 - life / 3e4) * (age / life) ** 6
        own = {"cell": name, "cycle": age, "capacity": capacity + rng.normal(0, 3e-4, len(age))}
        own["dcir"] = 20 + 10 * age / life + rng.normal(0, 0.02, len(age))
        parts.append(pd.DataFrame(own | {"answer": life}))
    return pd.concat(parts, ignore_index=True)


def curves_of(table):
    volts = np.linspace(3.5, 2.5, 12)
    rows = table.loc[table.index.repeat(len(volts))]
    share = np.tile(np.linspace(0, 1, len(volts)), len(table))
    sag = 0.1 * rows["cycle"] / rows["answer"] * np.sin(np.pi * share)
    return rows[["cell", "cycle"]].assign(
        voltage=np.tile(volts, len(table)), capacity=rows["capacity"] * share - sag
    )


WHOLE = whole_fleet()
FUTURE = WHOLE["cell"].isin(NAMES[:YOUNG]) & (WHOLE["cycle"] > CUT)
SEEN, CURVES = WHOLE[~FUTURE], curves_of(WHOLE[WHOLE["cycle"] <= 200])
PLAIN = SEEN.drop(columns="dcir")


def signals_of(fit):
    return result_of(fit).data.signals


@pytest.fixture(scope="module")
def forecast():
    return sb.forecast(SEEN, 0.8, curves=CURVES, **QUIET)


def test_a_fit_has_what_was_recognised_and_its_curves_up_to_each_age(forecast):
    signals = signals_of(forecast.fit)
    assert signals.names[:2] == ["dcir", "curve_capacity"]
    assert "answer" not in signals.names
    assert signals.curves["c00"].age.max() == CUT < signals.curves["c20"].age.max()
    assert any(note.startswith("Took as signals: dcir") for note in forecast.fit.notes)
    assert_array_equal(forecast.fit.data["dcir"], SEEN["dcir"])


def test_a_saved_fit_keeps_them(forecast, tmp_path):
    loaded = sb.load(forecast.fit.save(tmp_path / "fit.nc"))
    assert signals_of(loaded).same_as(signals_of(forecast.fit))
    assert loaded.model == forecast.fit.model
    xr.testing.assert_identical(loaded.forecast(0.8).draws, forecast.draws)


def test_an_update_gives_what_a_new_fit_would(forecast):
    first = sb.LearntFade().fit(SEEN[SEEN["cycle"] <= 60], curves=CURVES, **QUIET)
    later = first.update(SEEN[SEEN["cycle"] > 60], curves=CURVES, progress=False)
    pd.testing.assert_frame_equal(later.data, forecast.fit.data)
    assert_array_equal(later.forecast(0.8).draws, forecast.draws)
    bare = later.update(WHOLE[FUTURE].drop(columns="dcir").head(3), progress=False)
    assert signals_of(bare).same_as(signals_of(later))


def test_an_update_may_bring_only_signals(forecast):
    plain = sb.LearntFade().fit(PLAIN, **QUIET)
    later = plain.update(SEEN, curves=CURVES, progress=False)
    assert_array_equal(later.forecast(0.8).draws, forecast.draws)


def test_a_curve_alone_keeps_them_and_says_that_it_does_not_forecast_from_them():
    few = SEEN[SEEN["cell"].isin(NAMES[-4:])]
    with pytest.warns(sb.DataWarning, match="forecasts from capacity alone"):
        fit = rough_fit(sb.PolynomialFade(2, signals="dcir"), few[few["cycle"] < 400])
    assert_array_equal(fit.update(few, progress=False).data["dcir"], few["dcir"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": ["dcr"]}, "Did you mean 'dcir'"),
        ({"signals": "dcir", "model": "regeneration"}, "takes no signals"),
        ({"curves": PLAIN}, "No discharge curves"),
        ({"curves": CURVES.assign(cell="other")}, "one name in both"),
    ],
)
def test_bad_requests_name_the_cause(options, message):
    with pytest.raises(sb.StanbatError, match=message):
        sb.forecast(SEEN, 0.8, **options, **QUIET)


def test_a_backtest_that_is_resumed_notices_other_curves(tmp_path):
    asked = {"origins": CUT, "held_out": NAMES[:2], "baselines": False, "resume": tmp_path}
    other = CURVES.assign(capacity=CURVES["capacity"] * (1 - 1e-4 * (CURVES["cycle"] == 50)))
    for curves in (CURVES, CURVES, other):
        sb.backtest("default", WHOLE, 0.8, curves=curves, **asked, **QUIET)
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_the_flags(tmp_path, capsys):
    few = SEEN[SEEN["cell"].isin(NAMES[6:10])]
    few.to_csv(cells := tmp_path / "cells.csv", index=False)
    curves_of(few).to_csv(curves := tmp_path / "curves.csv", index=False)

    def said(*flags):
        main(["forecast", str(cells), "--quiet", *map(str, flags)])
        return " ".join(capsys.readouterr().out.split())

    assert "signals: dcir." in said()
    assert "signals: answer." in said("--signal", "answer")
    assert "signals" not in said("--no-signals")
    assert "signals: curve_capacity" in said("--no-signals", "--curves", curves)
    for flags in (["--signal", "dcir", "--no-signals"], ["--curves", curves, "--table", curves]):
        with pytest.raises(SystemExit, match="2"):
            said(*flags)
