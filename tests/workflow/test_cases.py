"""Small files whose forecasts were once confidently wrong, each with its right result."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.helpers import no_pictures, short_pilot

CASES = Path(__file__).parents[1] / "cases"
SHORT = {"chains": 2, "draws": 150, "warmup": 150, "thin": 1, "seed": 1, "progress": False}


def forecast(data, threshold="80%", **options):
    """With the warnings about the data that it gave."""
    with short_pilot(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", sb.ConvergenceWarning)
        warnings.simplefilter("always", sb.DataWarning)
        found = sb.forecast(data, threshold, **SHORT, **options)
    return found, " ".join(str(w.message) for w in caught if w.category is sb.DataWarning)


@cache
def case(name, **options):
    return forecast(CASES / f"{name}.csv", **options)


def test_storage_that_fades_as_the_root_of_time(tmp_path):
    found, warned = case("calendar-sqrt-checkups")
    summary = found.summary()
    assert (summary["threshold"].tolist(), set(summary["status"])) == ([80] * 3, {"reached"})
    np.testing.assert_allclose(summary["eol_median"], [554, 443, 331], rtol=0.01)
    assert not warned
    assert "100.0 (day 0)" in str(found)
    assert "cycle" not in str(found).lower()
    figure = found.fit.plot("80%")
    assert figure.get_supxlabel() == found.plot().axes[1].get_xlabel() == "Age (days)"
    with no_pictures():
        assert "End of life (days)" in found.report(tmp_path / "r.html").read_text()
        by_curve = case("calendar-sqrt-checkups", method="gibbs")[0]
        assert "days to 80% of initial" in by_curve.report(tmp_path / "r.html").read_text()


def test_formation_cycles_are_not_the_reference(tmp_path):
    found, warned = case("formation-5-slow-cycles")
    cell = found.summary().loc["A"]
    assert cell["reference"] == pytest.approx(154.4, abs=0.3)
    assert (cell["reference_from"], cell["eol_median"]) == ("cycle 6", pytest.approx(505, rel=0.1))
    assert "first ageing cycle (cycle 6)" in warned
    assert str(found).startswith("Warning: ")
    loaded = sb.load(found.fit.save(tmp_path / "fit.nc")).forecast()
    pd.testing.assert_frame_equal(loaded.summary(), found.summary())
    assert loaded.notes == found.notes
    assert (found.fit.data["set_aside"] == "formation cycle").sum() == 15


def test_a_change_of_current_is_not_fitted_across():
    found, warned = case("slow-then-fast-record")
    cell = found.summary().iloc[0]
    assert cell["reference"] == pytest.approx(1.6996, abs=0.002)
    assert cell["eol_median"] == pytest.approx(105, rel=0.1)
    assert "told by the current" in found.notes[0]
    assert not warned


def test_a_share_of_health_is_taken_as_it_stands():
    cell = case("soh-starts-at-88")[0].summary().iloc[0]
    assert (cell["status"], cell["threshold"], cell["reference"]) == ("reached", 0.8, 1)
    assert cell["eol_low"] <= 833 <= cell["eol_high"] < 850


def test_checkups_are_followed_among_cycles_of_fixed_charge():
    found, warned = case("partial-cycles-with-checkups")
    summary, lives = found.summary(), [501, 477, 527]
    assert ((summary["eol_low"] < lives) & (summary["eol_high"] > lives)).all()
    assert (summary["last_cycle"] == 300).all()
    line = sb.PolynomialFade(1, residuals="independent")  # the default allows for a knee as well
    straight = case("partial-cycles-with-checkups", model=line, method="gibbs")[0].summary()
    np.testing.assert_allclose(straight["eol_median"], lives, rtol=0.02)
    assert "followed the check-ups" in warned
    assert "series='ageing'" in warned
    other, _ = case("partial-cycles-with-checkups", series="ageing")
    assert other.summary()["reference"].between(100, 115).all()
    assert "followed the ageing cycles" in other.notes[0]


def test_a_rate_test_is_not_a_failure():
    found, warned = case("rate-block-at-end")
    cell = found.summary().loc["A"]
    assert cell["status"] == "running"
    assert cell["eol_low"] < 401 < cell["eol_high"]
    assert "rate test" in warned
    assert set(case("rate-block-at-end", series="all")[0].summary()["status"]) == {"reached"}


def test_with_dates_the_end_has_a_date():
    found, _ = case("soh-by-date")
    cell = found.summary().iloc[0]
    days = (cell["date_median"] - pd.Timestamp("2022-01-10")) / pd.Timedelta(days=1)
    assert days == pytest.approx(cell["eol_median"], abs=1e-3)
    assert cell["date_low"] < cell["date_median"] < cell["date_high"]
    assert f"That is on {cell['date_median']:%Y-%m-%d}" in str(found)


def test_an_update_by_dates_counts_from_the_first_reading_of_the_fit():
    rows = pd.read_csv(CASES / "soh-by-date.csv")
    fit = forecast(rows.iloc[:100])[0].fit.update(rows.iloc[90:], progress=False)
    assert fit.data["cycle"].tolist() == list(range(0, 840, 7))
    with pytest.raises(sb.StanbatError, match=r"age is in days.*km"):
        fit.update(rows.drop(columns="Date"))


def test_lives_in_years_are_not_rounded():
    years = np.arange(7)
    table = pd.DataFrame({"Age (years)": years, "SOH (%)": 100 - 4.5 * years})
    found, _ = forecast(table)
    assert found.summary()["eol_median"].iloc[0] == pytest.approx(20 / 4.5, abs=0.02)
    assert "4.44" in str(found)


def test_the_doubt_of_the_reference_widens_a_running_life():
    rng, cycles = np.random.default_rng(1), np.arange(0, 361, 20)
    table = pd.DataFrame(
        {"cycle": cycles, "capacity": 1 - cycles / 2000 + rng.normal(0, 0.003, 19)}
    )
    fit = forecast(table, model=sb.PolynomialFade(1, residuals="independent"), method="gibbs")[
        0
    ].fit
    share = fit.forecast("80%")
    assert share.draws.std() > 1.2 * fit.forecast(share.summary()["threshold"].iloc[0]).draws.std()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: pd.read_csv(CASES / "update-restarted-numbers.csv"), "of a clash"),
        (
            lambda rows: rows.assign(cycle=rows["cycle"] + 5, capacity=rows["capacity"] - 0.1),
            "clash",
        ),
        (
            lambda rows: rows.assign(cycle=rows["cycle"] + 900, capacity=rows["capacity"] * 1e3),
            "unit",
        ),
        (lambda rows: rows.assign(cell="new", capacity=rows["capacity"] / 1e3), "another unit"),
        (lambda rows: rows.rename(columns={"capacity": "soh"}).assign(soh=0.8), "State of health"),
    ],
)
def test_an_update_refuses_rows_that_cannot_be_the_cells(change, said):
    fit = case("update-first")[0].fit
    with pytest.raises(sb.StanbatError, match=said):
        fit.update(change(pd.read_csv(CASES / "update-first.csv").query("cell == 'a'")))


def test_an_update_takes_rows_that_fill_in_or_go_on():
    fit, rows = case("update-first")[0].fit, pd.read_csv(CASES / "update-first.csv").head(5)
    between = rows.assign(cycle=rows["cycle"] + 5, capacity=rows["capacity"] - 0.004)
    assert len(fit.update(between, progress=False).data) == len(fit.data) + 5


def test_an_update_follows_the_same_series():
    rows = pd.read_csv(CASES / "partial-cycles-with-checkups.csv")
    early = forecast(rows[rows["cycle"] <= 240])[0].fit
    later, whole = early.update(rows, progress=False), case("partial-cycles-with-checkups")[0].fit
    assert later.data["set_aside"].equals(whole.data["set_aside"])


def test_a_record_that_begins_late_says_what_its_reference_is():
    found, _ = case("laptop-log")
    assert found.summary()["reference_from"].tolist() == ["cycle 201"]
    assert "already aged" in str(found)
    assert "already aged" not in str(found.fit.forecast("80%", nominal=5000))
