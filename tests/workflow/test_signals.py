"""Signals and curves, from a table or a folder of exports to a forecast and back from its file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import stanbat as sb
from stanbat.cli import main
from stanbat.core.fit import result_of
from tests.fade.views.test_report import Page
from tests.helpers import rough_fit
from tests.io import ageing_cells, cyclers

pytestmark = pytest.mark.filterwarnings("ignore:c0[01].*well beyond")  # their lives are extreme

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


@pytest.fixture(scope="module")
def plain():
    return sb.forecast(PLAIN, 0.8, **QUIET)


def errors(forecast, cells=NAMES[:YOUNG]):
    return (forecast.summary()["eol_median"] / LIVES - 1).abs()[cells]


def covered(forecast):
    found = forecast.summary()
    return LIVES.between(found["eol_low"], found["eol_high"])[:YOUNG]


@pytest.mark.parametrize(
    ("table", "curves", "name"),
    [
        (SEEN, None, "dcir"),
        (SEEN.assign(dcir=(2e4 / SEEN["answer"]).where(SEEN["cycle"] == 10)), None, "dcir"),
        (PLAIN, CURVES, "of the change in Q(V)"),
    ],
    ids=["resistance", "one pulse test", "curves"],
)
def test_a_signal_that_foretells_the_knee_is_used(plain, table, curves, name):
    found = sb.forecast(table, 0.8, curves=curves, **QUIET)
    assert errors(found).mean() < errors(plain).mean() / 3
    assert covered(found).sum() >= YOUNG - 1
    assert any("uses signals" in note and name in note for note in found.notes)


def test_noise_changes_nothing_and_hides_nothing(plain):
    noise = np.random.default_rng(1).standard_normal((12, len(SEEN)))
    noise = {f"x{k}": column for k, column in enumerate(noise)}
    found = sb.forecast(SEEN.assign(**noise), 0.8, signals=list(noise), **QUIET)
    assert_array_equal(found.draws, plain.draws)
    assert any("none has moved the forecast" in note for note in found.notes)
    found = sb.forecast(SEEN.assign(**noise), 0.8, signals=[*noise, "dcir"], **QUIET)
    assert errors(found).mean() < errors(plain).mean() / 3


def test_a_broken_sensor_is_found_and_upsets_no_other_cell():
    broken = SEEN["cell"].isin(["c00", "c20"]) & (SEEN["cycle"] > 50)
    with pytest.warns(sb.ExtrapolationWarning, match="c00.*: the signals lie well beyond"):
        found = sb.forecast(SEEN.assign(dcir=SEEN["dcir"].mask(broken, 1e6)), 0.8, **QUIET)
    assert errors(found, NAMES[1:YOUNG]).mean() < 0.1
    assert covered(found).sum() >= YOUNG - 1
    odd = found.fit.anomalies().head(2)
    assert set(odd.index[odd["flagged"] & (odd["feature"] == "dcir")]) == {"c00", "c20"}


def test_cells_and_cycles_may_lack_a_signal(plain):
    lacking = SEEN["cell"].isin(["c00", *NAMES[-4:]]) | (SEEN["cycle"] % 20 == 0)
    found = sb.forecast(SEEN.assign(dcir=SEEN["dcir"].mask(lacking)), 0.8, **QUIET)
    assert errors(found, NAMES[1:YOUNG]).mean() < 0.1
    assert_array_equal(found.draws.sel(cell="c00"), plain.draws.sel(cell="c00"))
    assert any(note.startswith("c00: forecast from capacity alone") for note in found.notes)


def test_curves_of_only_half_the_cells_are_used_beside_a_signal_of_all(plain):
    table = PLAIN.assign(temperature=np.random.default_rng(1).normal(25, 1, len(PLAIN)))
    found = sb.forecast(table, 0.8, curves=CURVES[CURVES["cell"].isin(NAMES[::2])], **QUIET)
    assert errors(found, NAMES[:YOUNG:2]).mean() < errors(plain, NAMES[:YOUNG:2]).mean() / 2


def test_with_no_cell_further_on_they_cannot_be_used():
    young = SEEN[SEEN["cycle"] <= CUT]
    found, bare = (sb.forecast(young, 0.8, signals=s, **QUIET) for s in ("auto", None))
    assert_array_equal(found.draws, bare.draws)
    assert any("signals cannot be used" in note for note in found.notes)


def test_a_peer_counts_only_as_it_stood_at_that_age(forecast):
    later = SEEN.assign(dcir=SEEN["dcir"].mask(SEEN["cycle"] > CUT, -SEEN["answer"]))
    found = sb.forecast(later, 0.8, curves=CURVES[CURVES["cycle"] <= CUT], **QUIET)
    assert_array_equal(found.draws, forecast.draws)


def test_no_signal_or_curve_after_the_origin_reaches_a_backtest():
    def scores(changed):
        table = WHOLE.assign(dcir=WHOLE["dcir"].mask(changed, 21))
        curves = curves_of(WHOLE.assign(answer=WHOLE["answer"].mask(changed, 999)))
        asked = {"origins": CUT, "held_out": NAMES[:YOUNG], "baselines": False, **QUIET}
        return sb.backtest("default", table, 0.8, curves=curves, **asked).scores

    first = scores(FUTURE & False)
    pd.testing.assert_frame_equal(scores(FUTURE), first, check_exact=True)
    at_origin = WHOLE["cell"].isin(NAMES[:YOUNG]) & (WHOLE["cycle"] == CUT)
    assert (scores(at_origin)["median"] != first["median"]).any()


def test_the_report_says_what_mattered_and_draws_the_curves(forecast, tmp_path):
    page = Page(forecast.report(tmp_path / "report.html").read_text())
    section = page.text[page.text.index("Signals") : page.text.index("Odd cells")]
    assert {"Chance that it matters", "dcir", "size of the change in Q(V)"} <= set(section)
    assert any(text.startswith("Above, how the charge given") for text in section)


def test_a_folder_of_exports_is_forecast_from_its_signals_with_no_option(tmp_path, capsys):
    """The capacities at the cut-off are alike until the knee, though the resistances are not."""
    (folder := tmp_path / "exports").mkdir()
    lives, rng = LIVES[4:20] / 8, np.random.default_rng(0)
    for name, life in lives.items():
        age = np.arange(1, 21 if name in NAMES[:YOUNG] else 1.1 * life)
        given = 1 - age / 4e3 - (0.2 - life / 4e3) * (age / life) ** 8
        given += rng.normal(0, 3e-4, len(age))
        ohms = 0.05 + 0.03 * age / life + rng.normal(0, 2e-5, len(age))
        record = ageing_cells.record(given / ageing_cells.given(1, ohms, 1), ohms, points=12)
        (folder / f"{name}.csv").write_text(cyclers.arbin(record))

    def error(*flags):
        table = tmp_path / f"lives{len(flags)}.csv"
        main(["forecast", str(folder), "--quiet", "--table", str(table), *flags])
        found = pd.read_csv(table, index_col="cell").query("status == 'running'")
        return (found["eol_median"] / lives[found.index] - 1).abs().mean()

    assert error() < error("--no-signals") / 2
    assert capsys.readouterr().out.count("The forecast uses signals") == 1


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
