"""Finding rests, and telling dips from regeneration."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb

RESTS = [40, 43, 44, 90, 150, 200]


def screened(table, columns=None, **options):
    records, notes, read = sb.RegenerationWiener(**options)._screen(table, columns)
    return records.table(), " ".join(read.attrs["stanbat"]["notes"] + notes)


def rests_of(table, columns=None, **options):
    return list(screened(table, columns, **options)[0].query("rest")["cycle"])


@pytest.fixture
def cell():
    """Recoveries of 8% that fade within a few cycles, with 3 hours a cycle and 20 for a rest."""
    params = {"recovery_mean": 0.08, "recovery_sd": 0.005, "decay": 0.7, "diffusion": 1e-3}
    table = sb.RegenerationWiener().simulate(1, 200, rests=RESTS, params=params, seed=1)
    hours = (3 + 17 * table["rest"]).cumsum()
    return table.assign(start_time=pd.Timestamp("2024-02-25") + pd.to_timedelta(hours, "h"))


def timed(table, convert, title="start_time"):
    return table.drop(columns=["rest", "start_time"]).assign(
        **{title: convert(table["start_time"])}
    )


def days(times):
    return (times - times.min()).dt.total_seconds() / 86400


VARIANTS = {
    "true and false": lambda t: t,
    "words": lambda t: t.assign(rest=np.where(t["rest"], "Yes", "")),
    "ones and blanks": lambda t: t.assign(rest=np.where(t["rest"], 1.0, np.nan)),
    "dates": lambda t: timed(t, lambda s: s),
    "day first": lambda t: timed(t, lambda s: s.dt.strftime("%d/%m/%Y %H:%M"), "Start Time"),
    "month first": lambda t: timed(t, lambda s: s.dt.strftime("%m/%d/%Y %I:%M %p"), "Date_Time"),
    "elapsed days": lambda t: timed(t, days, "elapsed_days"),
    "bare numbers": lambda t: timed(t, lambda s: 45000 + days(s)),
    "missing cycles": lambda t: timed(t, lambda s: s).drop(index=range(100, 120)),
    "missing times": lambda t: timed(t, lambda s: s.where(s.index % 10 != 5)),
    "jumps alone": lambda t: t[["cycle", "capacity"]],
    "reversed rows": lambda t: t[::-1],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_rests_are_found_and_no_recovery_is_a_dip(cell, variant, tmp_path):
    VARIANTS[variant](cell).to_csv(tmp_path / "cell.csv", index=False)
    for source in (VARIANTS[variant](cell), tmp_path / "cell.csv"):
        table, _ = screened(source)
        assert list(table.query("rest")["cycle"]) == RESTS
        assert (table["set_aside"] == "").all()


def test_the_rule_is_stated_and_can_be_overridden(cell):
    assert "2 times the usual one and 6 h" in screened(cell, rests="time")[1]
    assert rests_of(cell, rest_hours=19) == RESTS
    assert rests_of(cell, rest_hours=21) == rests_of(cell, rests="none") == []
    assert (
        rests_of(
            cell.rename(columns={"rest": "pause"}).drop(columns="start_time"), {"rest": "pause"}
        )
        == RESTS
    )
    assert "jumps by over 5 sds" in screened(cell, rests="jumps")[1]


@pytest.mark.parametrize("rests", ["column", "jumps"])
@pytest.mark.parametrize("dips", [[1], [1, 2], [20], [20, 21, 22], [39], [89], [93], [198]])
def test_dips_are_set_aside_wherever_they_lie(cell, dips, rests):
    cell.loc[cell["cycle"].isin(dips), "capacity"] -= 0.2
    table, notes = screened(cell, rests=rests)
    assert list(table.query("set_aside != ''")["cycle"]) == dips
    assert list(table.query("rest")["cycle"]) == RESTS
    assert f"Set aside {len(dips)} row" in notes
    assert (screened(cell, outliers="keep")[0]["set_aside"] == "").all()


def test_a_rest_outlives_its_row_and_a_lasting_fall_is_no_dip(cell):
    cell.loc[89, "capacity"], cell.loc[149, "capacity"], cell.loc[20, "capacity"] = 0.3, np.nan, 2.9
    cell.loc[170:, "capacity"] -= 0.2
    table, _ = screened(pd.concat([cell, cell.iloc[[9]]]))
    reasons = {10: "repeated cycle", 21: "dip or spike", 90: "dip or spike", 150: "empty"}
    assert dict(table.query("set_aside != ''")[["cycle", "set_aside"]].to_numpy()) == reasons
    assert list(table.query("rest")["cycle"]) == [40, 43, 44, 91, 151, 200]


def test_real_dips_match_the_cyclers_own_flags(real):
    given = sb.read_capacity(real("calce_cs2_35_38"))
    table, _ = screened(given)
    unfinished = (given["complete_discharge"] == 0) | (given["full_charge"] == 0)
    aside = table["set_aside"] != ""
    assert (aside & unfinished).sum() > 0.9 * unfinished.sum()
    assert (aside & ~unfinished).sum() <= 5
    assert (screened(real("nasa"))[0]["set_aside"] == "").all()


def test_the_reference_rests_come_from_the_raw_file(real):
    raw = sb.read_capacity(real("calce_cs2_33_34")).query("cell == 'CS2_34' and cycle <= 650")
    # Its rests are gaps over 48 h. One of those holds a missing cycle, whose time stanbat deducts.
    table = screened(raw, rest_hours=46)[0].query("set_aside == ''")
    reference = pd.read_csv(real("cs2_34_rests", "reference"))
    assert list(table["cycle"]) == list(reference["cycle"])
    assert list(table["rest"]) == list(reference["rest"] == 1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(rest=12.5), {}, "must be true or 1"),
        (lambda t: timed(t, lambda s: "soon"), {}, "'soon' is not a time"),
        (lambda t: timed(t, lambda s: s.dt.date), {}, "date and time of day"),
        (lambda t: timed(t, days), {"rest_hours": 5}, "needs a unit"),
        (lambda t: t[["cycle", "capacity"]], {"rests": "time"}, "No start_time column"),
        (lambda t: t.assign(rest=True), {}, "without a rest"),
    ],
)
def test_refusals(cell, change, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        screened(change(cell), **options)


def test_a_knee_between_check_ups_is_no_dip_but_a_last_dip_is(real, cell):
    assert "dip or spike" not in set(screened(real("baumhoefer"))[0]["set_aside"])
    cell.loc[197:198, "capacity"] -= 0.2
    assert list(screened(cell.head(199))[0].query("set_aside != ''")["cycle"]) == [198, 199]
