"""Age in any unit."""

import json

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.io.columns.ages import age_of
from tests.io.cyclers import notes, saved
from tests.io.spreadsheets import workbook
from tests.io.summaries.tables import CASES, DATES, FADE, STEPS, quietly, units, written

TITLES = {
    "cycles": "Cycle #|Zyklenzahl|Número de ciclos|Nombre de cycles|循环次数|サイクル数|사이클 수",
    "equivalent cycles": "EFC|FEC|Equiv. Full Cycles|Vollzyklen|等效循环次数|Cycles équivalents",
    "days": "Days|Storage time (d)|time_days|StorageDays|Age [days]|Lagerdauer in Tagen|Jours|Días"
    "|存储天数|经过时间(天)|経過日数|저장 기간(일)|Durée d'stockage (jours)|t/d",
    "hours": "Time (h)|time/h|Operating hours|Zeit [Std]|时间(小时)|時間(h)|Temps (h)",
    "weeks": "Week|Wochen|Semanas|周数",
    "months": "Months|Age (months)|Monate|経過月数|개월",
    "years": "Age (years)|Alter (Jahre)|Años",
    "Ah": "ah_throughput|Throughput (Ah)|Cumulative discharge capacity (Ah)|累计放电容量(Ah)",
    "kWh": "Energy throughput [kWh]|Durchsatz (kWh)",
    "MWh": "Throughput (MWh)",
    "km": "km|Odometer (km)|Kilometerstand|Kilométrage|行驶里程(km)|走行距離(km)|주행거리(km)",
    "miles": "Miles|Mileage (mi)|odometer_miles",
}


@pytest.mark.parametrize("unit", TITLES)
def test_an_age_is_known_by_its_title(unit):
    for title in TITLES[unit].split("|"):
        table = quietly(pd.DataFrame({title: 30 * STEPS, "Capacity (Ah)": FADE}))
        assert units(table) == (unit, "Ah"), title
        assert table["cycle"].tolist() == list(30 * STEPS)


def test_what_only_looks_like_an_age():
    titles = (
        "Cycle time (h)|Charge time (h)|Rest days|model_year|cycle_life|mode|Min|Voltage|Range (km)"
    )
    assert not [title for title in titles.split("|") if age_of(title)]


def test_the_order_of_several_and_the_choice():
    given = {"km": 900 * STEPS, "Throughput (Ah)": 7 * STEPS, "days": 5 * STEPS, "EFC": 2 * STEPS}
    frame = pd.DataFrame(given | {"Cycle": STEPS, "capacity": FADE})
    assert "'EFC', 'days', 'Throughput (Ah)', 'km'" in notes(quietly(frame))
    assert units(quietly(frame, columns={"cycle": "km"}))[0] == "km"
    assert units(quietly(quietly(frame), columns={"cycle": "days"}))[0] == "days"
    taken = [units(quietly(frame.iloc[:, [*range(n), -1]]))[0] for n in range(1, 6)]
    assert taken == ["km", "Ah", "days", "equivalent cycles", "cycles"]


def test_an_age_that_stands_still_in_some_cells_gives_way():
    cycled = pd.DataFrame({"cell": "A", "cycle": 50 * STEPS, "days": 30 * STEPS, "capacity": FADE})
    for count in (0, 3, np.nan):
        table = quietly(pd.concat([cycled, cycled.assign(cell="B", cycle=count)]))
        assert units(table)[0] == "days"
        assert "does not advance" in notes(table)
    repeated = cycled[:2].assign(cell="B", cycle=1)
    assert units(quietly(pd.concat([cycled, repeated])))[0] == "cycles"


def test_the_case_by_date():
    table = quietly(CASES / "soh-by-date.csv")
    assert units(table) == ("days", "share")
    assert table["cycle"].tolist() == list(range(0, 840, 7))
    np.testing.assert_allclose(table["capacity"].iloc[[0, -1]], [1, 0.8572])
    assert table.attrs["stanbat"]["age_zero"] == {"soh-by-date": "2022-01-10T00:00:00"}
    assert quietly(table).attrs == json.loads(json.dumps(table.attrs))
    by_distance = quietly(table, columns={"cycle": "Odometer (km)"})
    assert (units(by_distance), by_distance.attrs["stanbat"]["age_zero"]) == (("km", "share"), {})


@pytest.mark.parametrize(
    "form",
    ["%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%Y年%m月%d日", "%Y. %m. %d.", "%Y%m%d", "%Y/%m/%d"],
)
def test_dates_in_any_spelling_and_newest_first(tmp_path, form):
    given = {"Datum": DATES.strftime(form)[::-1], "Kapazität (Ah)": FADE[::-1]}
    table = quietly(written(tmp_path / "a.csv", given))
    assert table["cycle"].tolist() == list(7 * STEPS)
    assert table["Datum"].tolist() == list(DATES)


def test_each_cell_counts_from_its_own_first_date_across_files(tmp_path):
    for at, date in enumerate(DATES[:4]):
        rows = {"cell": ["A", "B"], "date": date, "capacity": FADE[at]}
        written(tmp_path / f"checkup {at}.csv", pd.DataFrame(rows)[: 1 + (at > 0)])
    table = quietly(tmp_path)
    assert table["cycle"].tolist() == [0, 7, 14, 21, 0, 7, 14]
    assert table.attrs["stanbat"]["age_zero"]["B"] == "2023-01-27T00:00:00"


def test_dates_beside_days_give_the_zero_only_if_they_keep_step():
    frame = pd.DataFrame({"weeks": STEPS + 1, "date": DATES, "capacity": FADE})
    assert quietly(frame).attrs["stanbat"]["age_zero"] == {"cell": "2023-01-13T00:00:00"}
    assert quietly(frame.assign(date=DATES[0])).attrs["stanbat"]["age_zero"] == {}


def test_day_and_month_that_could_swap_are_asked_about(tmp_path):
    dates = [f"01/{month:02}/2023" for month in STEPS + 1]
    path = written(tmp_path / "a.csv", {"Date": dates, "capacity": FADE})
    with pytest.raises(sb.StanbatError, match="dayfirst"):
        sb.read_capacity(path)
    assert quietly(path, dayfirst=True)["cycle"].max() == 334
    assert quietly(path, dayfirst=False)["cycle"].max() == 11


def test_a_time_with_no_unit():
    frame = pd.DataFrame({"Time": STEPS, "capacity": FADE})
    with pytest.raises(sb.StanbatError, match=r"no unit.*units=\{'cycle'"):
        sb.read_capacity(frame)
    assert units(quietly(frame, units={"cycle": "wk"}))[0] == "weeks"
    assert units(quietly(frame.assign(Time=pd.to_timedelta(STEPS, "D"))))[0] == "days"
    with pytest.warns(sb.DataWarning, match="no unit"):
        assert units(sb.read_capacity(frame, columns={"cycle": "Time"}))[0] == "time units"


@pytest.mark.parametrize(
    ("other", "message"),
    [("days,capacity (Ah)", "age as cycles.*days"), ("cycle,SOH", "capacity as Ah.*share")],
)
def test_cells_in_different_units_are_refused(tmp_path, other, message):
    saved(tmp_path / "a.csv", "cycle,capacity (Ah)\n1,1\n2,0.9")
    saved(tmp_path / "b.csv", f"{other}\n1,1\n2,0.8")
    with pytest.raises(sb.StanbatError, match=message):
        sb.read_capacity(tmp_path)


def test_a_workbooks_list_of_cells_and_sheet_of_energies_are_left_out(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx",
        Cells=[["Cell", "Date", "Capacity (Ah)"], ["A", "2023-01-20", 2.5]],
        Data=[["Cell", "Cycle", "Capacity (Ah)"], ["A", 1, 2], ["A", 2, 1.9]],
        Energy=[["Cell", "Cycle", "Energy (Wh)"], ["A", 1, 7], ["A", 2, 6.9]],
    )
    assert quietly(path)["capacity"].tolist() == [2, 1.9]


@pytest.mark.parametrize(
    "columns",
    [
        {"Time (s)": 300 * STEPS, "Voltage": 4 - STEPS / 12, "Capacity (Ah)": STEPS / 6},
        {"Time (h)": STEPS, "Capacity (Ah)": STEPS / 6},
        {"Time (min)": STEPS, "Capacity (%)": 100 - STEPS},
        {"Time (h)": np.arange(60), "Capacity (Ah)": np.abs(np.arange(60) % 10 - 5)},
    ],
)
def test_samples_are_not_checkups(columns):
    with pytest.raises(sb.StanbatError, match="looks like the samples"):
        sb.read_capacity(pd.DataFrame(columns))


def test_checkups_with_a_current_and_a_voltage_are_not_a_record():
    frame = {"Time (days)": 30 * STEPS, "Current (A)": -1, "Voltage (V)": 3.7, "Capacity": FADE}
    assert quietly(pd.DataFrame(frame))["capacity"].tolist() == list(FADE)


def test_cells_under_an_unknown_title_are_not_one_log():
    one = pd.DataFrame({"Owner": "Ann", "date": DATES, "cycles": STEPS // 2, "capacity": FADE})
    assert len(quietly(one)) == 12
    other = one.assign(Owner="Bo", date=DATES + pd.Timedelta("1D"), capacity=FADE - 0.3)
    for both in (pd.concat([one, other]), pd.concat([one, other]).drop(columns="cycles")):
        with pytest.raises(sb.StanbatError, match="'cell': 'Owner'"):
            sb.read_capacity(both)


FLEETS = {
    "cycles": "attia2020_clo dechent2017 dechent2020 inl_fast_charge michigan_expansion snl_lfp "
    "sdu_second_life snl_nca tbsi_sunwoda wheeler2025_lfp zhang2020_coin",
    "equivalent cycles": "stroebl2024_samsung50e uconn_lfp",
    "days": "kit_cyclic",
}
STORAGE = "denso_mixed geisbauer_calendar leaf_survey naumann_calendar yagci2025_mixed"


@pytest.mark.parametrize(
    ("folder", "name", "unit"),
    [("fleets", name, unit) for unit, names in FLEETS.items() for name in names.split()]
    + [("storage", name, "days") for name in STORAGE.split()],
)
def test_real_fleets_read_as_they_are(real, folder, name, unit):
    table, raw = quietly(real(name, folder)), pd.read_csv(real(name, folder))
    age = {"cycles": "cycle", "equivalent cycles": "efc", "days": "days"}[unit]
    measure = "capacity" if "capacity" in raw else "soh"
    assert units(table) == (unit, "share" * (measure == "soh"))
    assert table["cell"].nunique() == raw["cell"].nunique()
    np.testing.assert_allclose(np.sort(table["cycle"]), np.sort(raw[age]))
    np.testing.assert_allclose(np.sort(table["capacity"]), np.sort(raw[measure]))


def test_cells_that_lack_the_capacity_are_warned_of(real):
    with pytest.warns(sb.DataWarning, match=r"26 cells.*columns=\{'capacity': 'soh'\}"):
        table = sb.read_capacity(real("isu_ilcc", "fleets"))
    assert table["cell"].nunique() == 251
    table = quietly(real("isu_ilcc", "fleets"), columns={"capacity": "soh"})
    assert units(table) == ("equivalent cycles", "share")
    assert table["capacity"].notna().all()


def test_dates_come_before_times_that_are_not_ages():
    frame = pd.DataFrame({"Time (h)": FADE, "Date": DATES, "capacity": FADE})
    assert quietly(frame)["cycle"].tolist() == list(7 * STEPS)
    parts = {"Year": DATES.year, "Month": DATES.month, "Day": DATES.day, "capacity": FADE}
    assert quietly(pd.DataFrame(parts))["cycle"].tolist() == list(7 * STEPS)
    survey = frame.drop(columns="Time (h)").assign(cell=list("ABCDEFGHIJKL"), km=900 * STEPS)
    assert units(quietly(survey))[0] == "km"


def test_a_slip_does_not_change_the_unit(tmp_path):
    with pytest.raises(sb.StanbatError, match="'Cycle', line 3"):
        sb.read_capacity(saved(tmp_path / "a.csv", "Cycle,Days,SOH\n1,0,100\nx,9,99\n3,20,98"))


def test_a_computers_battery_report(tmp_path):
    content = "PERIOD,FULL CHARGE CAPACITY,DESIGN CAPACITY\n"
    content += '2023-01-01 - 2023-01-08,"49,940 mWh","52,000 mWh"\n'
    content += '2023-01-08 - 2023-01-15,"49,895 mWh","52,000 mWh"'
    table = quietly(saved(tmp_path / "a.csv", content))
    assert units(table) == ("days", "mWh")
    assert table[["cycle", "capacity"]].to_numpy().tolist() == [[0, 49940], [7, 49895]]


@pytest.mark.parametrize("title", ["Measured on", "When", "recorded_at"])
def test_an_occasion_is_a_date(title):
    assert quietly(pd.DataFrame({title: DATES, "capacity": FADE}))["cycle"].iloc[-1] == 77
