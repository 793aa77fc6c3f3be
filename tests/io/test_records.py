"""A cycler's record: its format, its cycles and their flags, and one cell's files joined."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import stanbat as sb
from stanbat.cli import main
from stanbat.io import text
from tests.helpers import quick_fit
from tests.io.cyclers import (
    FADING,
    START,
    WRITERS,
    arbin,
    arbin_table,
    cycling,
    maccor,
    notes,
    novonix,
    saved,
)

RECORD = cycling()
PLAIN = RECORD[["time", "current", "voltage", "step"]]
DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_every_format_gives_the_same_cell(tmp_path, monkeypatch, write, long):
    monkeypatch.setattr(text, "LONG_RECORD", 0 if long else 2**30)
    path = saved(tmp_path / "export.dat", write(RECORD))
    table = sb.read_capacity(path)
    assert WRITERS[write] in notes(table)
    assert table[["cycle", "flag"]].to_numpy().tolist() == [[n, ""] for n in range(1, 7)]
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)
    starts = RECORD.groupby("cycle")["date"].first().to_numpy()
    assert (table["start_time"] - starts).abs().max() <= pd.Timedelta(seconds=1)
    for found in (sb.read_timeseries(path), sb.read_curves(path)):
        for name in ("time", "current", "voltage"):
            np.testing.assert_allclose(found[name], RECORD[name], atol=2e-3)
    np.testing.assert_array_equal(found["cycle"], RECORD["cycle"])


@settings(max_examples=30)
@given(
    st.lists(st.floats(0.8, 1.2), min_size=2, max_size=4),
    st.sampled_from(["total", "in_cycle", "in_step", "net", None]),
    st.sampled_from([np.positive, np.negative, np.abs]),
    st.booleans(),
    st.sampled_from([1, 1000]),
)
def test_any_counter_and_sign_give_the_same_capacities(capacities, counter, sign, cycles, scale):
    record = cycling(capacities, points=8)
    given = record[["time", "voltage", "step", *["cycle"] * cycles]]
    given = given.assign(current=sign(record["current"]))
    if counter:
        title = "discharge capacity" if counter in ("total", "in_cycle") else "capacity"
        given[title] = record[counter] * scale
    table = sb.read_capacity(given)
    np.testing.assert_allclose(table["capacity"], capacities, rtol=1e-4)
    assert (table["flag"] == "").all()


def test_a_lower_charging_current_is_not_a_discharge():
    volts = np.r_[np.linspace(3.3, 3.6, 30), 3.45, np.linspace(3.4, 3.44, 29)]
    record = {"time": 30.0 * np.arange(60), "current": np.repeat([6.0, 1.0], 30), "voltage": volts}
    with pytest.raises(sb.StanbatError, match=r"no discharge .only charge"):
        sb.read_capacity(pd.DataFrame(record))


def test_one_cycle_number_over_several_discharges_is_not_summed():
    table = sb.read_capacity(PLAIN.assign(cycle=1))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)
    assert "several discharges" in notes(table)


def test_rows_in_any_order_and_cells_in_one_table():
    other = cycling([2, 1.9])
    both = pd.concat([RECORD.assign(cell="007", batch=1), other.assign(cell="NA", batch=2)])
    both = both[["cell", "batch", "cycle", "time", "current", "voltage", "step"]]
    for rows in (both, both[::-1], both.sample(frac=1, random_state=0)):
        table = sb.read_capacity(rows).sort_values(["cell", "cycle"])
        np.testing.assert_allclose(table["capacity"], [*FADING, 2, 1.9], rtol=1e-4)
        assert table["batch"].tolist() == [1] * 6 + [2] * 2
    with pytest.raises(sb.StanbatError, match="No cell column"):
        sb.read_capacity(both.drop(columns="cell"))


@pytest.mark.parametrize(
    ("change", "message", "units"),
    [
        ({"time": RECORD["time"] * 3600}, "lasts .* hours", {"time": 1 / 3600}),
        ({"time": RECORD["time"] / 60, "Qd (Ah)": RECORD["total"]}, "time=min", {"time": "min"}),
        (
            {"current": RECORD["current"] * 1e3, "Qd (Ah)": RECORD["total"]},
            "current=mA",
            {"current": "mA"},
        ),
    ],
)
def test_a_wrong_unit_is_refused_and_an_option_settles_it(change, message, units):
    with pytest.raises(sb.StanbatError, match=message):
        sb.read_capacity(PLAIN.assign(**change))
    table = sb.read_capacity(PLAIN.assign(**change), units=units)
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_the_dates_show_the_unit_of_time():
    table = sb.read_capacity(PLAIN.assign(time=RECORD["time"] / 3600, date=RECORD["date"]))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


LONG = np.linspace(1, 0.75, 24)
FAULTY = cycling(LONG, points=6, faults={7: "no hold", 12: "shallow"})[:-9]


def test_flags_name_the_fault_and_do_not_look_ahead():
    flags = sb.read_capacity(arbin_table(FAULTY)).set_index("cycle")["flag"]
    expected = {7: "partial charge", 12: "partial discharge", 24: "unfinished"}
    assert flags[flags != ""].to_dict() == expected
    for last in (5, 7, 12):
        cut = sb.read_capacity(arbin_table(FAULTY[FAULTY["cycle"] <= last]))
        assert cut["flag"].tolist() == flags[:last].tolist()


def test_shallow_cycles_between_check_ups_are_all_flagged():
    shallow = {n: "shallow" for n in range(2, 24) if n != 16}
    table = sb.read_capacity(arbin_table(cycling(LONG, points=4, faults=shallow)))
    assert table["cycle"][table["flag"] == ""].tolist() == [1, 16, 24]


def test_a_record_that_ends_at_the_cut_off_is_finished_and_a_gap_is_flagged():
    assert (sb.read_capacity(arbin_table(RECORD[:-20]))["flag"] == "").all()
    paused = PLAIN.assign(time=RECORD["time"] + 50_000 * (RECORD.index >= 310))
    assert sb.read_capacity(paused)["flag"].tolist() == ["", "", "gap in the record", "", "", ""]


@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")  # the simulated data are exact
def test_models_leave_flagged_cycles_out_and_reports_give_the_account(tmp_path):
    path = saved(tmp_path / "cell.csv", arbin(FAULTY))
    fit = quick_fit(sb.PolynomialFade(1, outliers="keep"), path, method="gibbs")
    wiener = sb.RegenerationWiener().fit(path, seed=1, progress=False)
    for fitted in (fit, wiener):
        aside = fitted.data[fitted.data["set_aside"] == "partial or unfinished"]
        assert aside["cycle"].tolist() == [7, 12, 24]
        assert any("3 rows of 24 flagged" in note for note in fitted.notes)
    page = sb.load(fit.save(tmp_path / "f.nc")).report(tmp_path / "r.html").read_text()
    assert "Read cell.csv: Arbin" in page
    assert "positive in charge" in page


def test_a_table_that_was_read_is_not_changed_by_reading_it_again(tmp_path):
    once = sb.read_capacity(saved(tmp_path / "cell.txt", maccor(FAULTY)))
    for table in (once, once[once["cycle"] > 6]):
        twice = sb.read_capacity(table)
        pd.testing.assert_frame_equal(twice, table.reset_index(drop=True))
        assert twice.attrs == once.attrs
    once.to_csv(tmp_path / "again.csv", index=False)
    assert sb.read_capacity(tmp_path / "again.csv")["flag"].tolist() == once["flag"].tolist()


def test_files_are_joined_by_their_clocks_and_repeats_are_noticed(tmp_path):
    late = cycling(FADING[4:], start=START + 9 * DAY)
    for name, record in {
        "m": cycling(FADING[:2]),
        "a": cycling(FADING[2:4], start=START + 5 * DAY),
        "z": late,
        "early export": late[:150],
        "z again": late,
    }.items():
        saved(tmp_path / "K9" / f"{name}.csv", arbin(record))
    saved(tmp_path / "K9" / "notes.txt", "Cycled by the window.\nMoved on Friday, at noon.\n")
    saved(tmp_path / "K9" / "photo.png", b"\x89PNG\r\n\x1a\n\0\0\0")
    for source in (sorted(tmp_path.glob("K9/*.csv")), tmp_path / "K9"):
        table = sb.read_capacity(source)
        assert table[["cell", "cycle"]].to_numpy().tolist() == [["K9", n] for n in range(1, 7)]
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
        assert "Left out z again.csv, early export.csv: it repeats z.csv" in notes(table)
    assert "notes.txt" in notes(table)
    assert "photo.png" in notes(table)
    assert np.all(np.diff(sb.read_timeseries(tmp_path / "K9")["time"]) >= 0)


@pytest.mark.parametrize("shared", [0, 35])
def test_a_discharge_that_spans_two_files_is_one_cycle(tmp_path, shared):
    saved(tmp_path / "A part 1.csv", arbin(RECORD[: 310 + shared]))
    saved(tmp_path / "A part 2.csv", arbin(RECORD[310:]))
    table = sb.read_capacity(tmp_path)
    assert set(table["cell"] + table["flag"]) == {"A"}
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_a_file_may_hold_the_same_export_twice_or_a_test_started_again(tmp_path):
    twice = sb.read_capacity(saved(tmp_path / "a.csv", arbin(RECORD) * 2))
    blocks = novonix(cycling(FADING[:3])) + novonix(cycling(FADING[3:], start=START + DAY))
    for table in (twice, sb.read_capacity(saved(tmp_path / "b.csv", blocks))):
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "days", "capacities", "expected"),
    [
        (("x", "y"), 0, (0.9, 0.89), ["x", "y"]),
        (("cell 1", "cell 2"), 9, (0.9, 0.89), ["cell 1", "cell 2"]),
        (("x/data", "y/data"), 9, (0.9, 0.89), ["x/data", "y/data"]),
        (("K_3_14_24", "K_3_23_24"), 9, (0.9, 0.89), ["K"]),
        (("K1", "K2"), 9, (0.9, 0.89), "numbers could be"),
        (("x", "y"), 9, (1.2, 1.19), "starts at 1.195 Ah"),
        (("x", "y"), 9, (0.2, 0.19), "starts at 0.195 Ah"),
    ],
)
def test_two_cells_are_not_taken_for_one(tmp_path, names, days, capacities, expected):
    saved(tmp_path / f"{names[0]}.csv", arbin(cycling(FADING[:2])))
    saved(tmp_path / f"{names[1]}.csv", arbin(cycling(capacities, start=START + days * DAY)))
    if isinstance(expected, list):
        assert sb.read_capacity(tmp_path)["cell"].unique().tolist() == expected
    else:
        with pytest.raises(sb.StanbatError, match=f"{expected}.*join=True"):
            sb.read_capacity(tmp_path)
        for join, count in ((True, 1), (False, 2)):
            assert sb.read_capacity(tmp_path, join=join)["cell"].nunique() == count


def test_an_order_that_hangs_on_day_and_month_is_asked_for(tmp_path):
    for name, day, capacity in (("A_1_2_24", "2024-01-02", 1), ("A_2_1_24", "2024-02-01", 0.9)):
        saved(tmp_path / name, maccor(cycling([capacity] * 2, start=pd.Timestamp(f"{day} 01:00"))))
    with pytest.raises(sb.StanbatError, match="dayfirst="):
        sb.read_capacity(tmp_path)
    for dayfirst, first in ((False, 1), (True, 0.9)):
        assert sb.read_capacity(tmp_path, dayfirst=dayfirst)["capacity"][0] == pytest.approx(first)


def test_the_sheets_of_a_cyclers_workbook(tmp_path):
    whole = arbin_table(cycling(points=5))
    with pd.ExcelWriter(tmp_path / "test.xlsx") as book:
        pd.DataFrame({"Channel": ["1-008"], "Creator": ["me"]}).to_excel(book, sheet_name="Info")
        whole[:80].to_excel(book, sheet_name="Channel_1-008_1", index=False)
        whole[80:].to_excel(book, sheet_name="Channel_1-008_2", index=False)
        whole.groupby("Cycle_Index").tail(1).to_excel(book, sheet_name="Statistics", index=False)
    for sheet in (None, "Statistics"):
        table = sb.read_capacity(tmp_path / "test.xlsx", sheet=sheet)
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
    assert len(sb.read_timeseries(tmp_path / "test.xlsx")) == len(whole)


def test_parquet_gzip_and_a_file_cut_short(tmp_path):
    arbin_table(RECORD).to_parquet(tmp_path / "a.bin")
    saved(tmp_path / "b.bin", gzip.compress(arbin(RECORD).encode()))
    saved(tmp_path / "c.bin", arbin(RECORD)[:-25])
    for name in "abc":
        table = sb.read_capacity(tmp_path / f"{name}.bin")
        np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-6)
    assert "cut short" in notes(table)


def test_newares_binary_file_goes_through_its_library(tmp_path, monkeypatch):
    path = saved(tmp_path / "cell.bin", b"NEWARE20240314" + bytes(5000))
    with pytest.raises(sb.StanbatError, match="cannot be read as a Neware record"):
        sb.read_capacity(path)
    library = sys.modules["NewareNDA"]
    given = {
        "Cycle": RECORD["cycle"],
        "Step": RECORD["step"],
        "Status": RECORD["state"]
        .map({"C": "CC_Chg", "D": "CC_DChg", "R": "Rest"})
        .astype("category"),
        "Time": RECORD["step_time"].astype("float32"),
        "Voltage": RECORD["voltage"],
        "Current(mA)": 1000 * RECORD["current"],
        "Discharge_Capacity(mAh)": 1000 * RECORD["in_step"] * (RECORD["state"] == "D"),
        "Timestamp": RECORD["date"],
    }
    assert set(given) <= set(library.dicts.rec_columns)
    monkeypatch.setattr(library, "read", lambda *_, **__: pd.DataFrame(given))
    np.testing.assert_allclose(sb.read_capacity(path)["capacity"], FADING, rtol=1e-6)
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with pytest.raises(sb.StanbatError, match=r"pip install 'stanbat\[neware\]'"):
        sb.read_capacity(path)


def test_nasas_layout(tmp_path):
    operations = np.empty(
        6, [(name, object) for name in ("type", "ambient_temperature", "time", "data")]
    )
    for at, kind in enumerate(["charge", "discharge", "impedance"] * 2):
        data = {"Re": 0.05}
        if kind != "impedance":
            data = {
                "Voltage_measured": np.linspace(4.2, 2.7, 5),
                "Current_measured": np.full(5, -2.0 if kind == "discharge" else 1.5),
                "Time": 10.0 * np.arange(5),
            } | ({"Capacity": 1.9 - at / 100} if kind == "discharge" else {})
        operations[at] = kind, 24, [2008.0, 4, 2, 10 + at, 25, 41.5], data
    savemat(tmp_path / "x.mat", {"B0005": {"cycle": operations}}, do_compression=True)
    table = sb.read_capacity(tmp_path / "x.mat")
    assert table.iloc[1].tolist() == [
        "B0005",
        2,
        pytest.approx(1.86),
        pd.Timestamp("2008-04-02 14:25:41.5"),
        24,
    ]
    assert sb.read_curves(tmp_path / "x.mat")["cycle"].tolist() == [1] * 5 + [2] * 5
    assert sb.read_timeseries(tmp_path / "x.mat")["time"].iloc[-1] == 4 * 3600 + 40
    savemat(tmp_path / "y.mat", {"x": np.ones(3)})
    with pytest.raises(sb.StanbatError, match="not in NASA's layout"):
        sb.read_capacity(tmp_path / "y.mat")


def test_inspect(tmp_path, capsys):
    main(["inspect", str(saved(tmp_path / "cell.txt", maccor(FAULTY)))])
    out = capsys.readouterr().out
    assert "24 cycles of 1 cell, 3 flagged" in out
    assert all(note in out for note in notes(sb.read_capacity(tmp_path / "cell.txt")).split("\n"))
    for said in ("Maccor", "'mAmps' (in mA)", "in mV, by its size", "has no sign", "on cycle 24"):
        assert said in out
    main(["inspect", str(saved(tmp_path / "charge.txt", maccor(RECORD[:40])))])
    out = capsys.readouterr().out
    assert "A time series: 40 samples" in out
    assert "no discharge" in out


@settings(max_examples=40)
@given(st.sampled_from(list(WRITERS)), st.data())
def test_a_damaged_export_gives_a_table_or_a_clear_error(tmp_path_factory, write, data):
    whole = write(RECORD[:240:4]).encode()
    start = data.draw(st.integers(0, len(whole)))
    junk = data.draw(st.sampled_from([b"", b"\n", b",", b"\t", b'"', b"-", b"x", b"\xff", b"e99"]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    saved(path, whole[:start] + junk + whole[start + data.draw(st.integers(0, 300)) :])
    for read in (sb.read_capacity, sb.read_timeseries):
        try:
            assert len(read(path)) >= 1
        except sb.StanbatError as error:
            assert len(str(error)) > 20  # noqa: PT017


def test_what_was_chosen_holds_when_the_table_is_read_again():
    table = sb.read_capacity(
        pd.DataFrame({"n": [1], "K": [1.0], "Qd": [7.0]}), columns={"capacity": "K"}
    )
    assert sb.read_capacity(table)["capacity"].tolist() == [1]


def test_a_table_of_records_is_not_maccors_and_in_minutes():
    given = PLAIN.assign(cycle=RECORD["cycle"], record=RECORD.index)
    table = sb.read_capacity(given.rename(columns={"time": "Test Time"}))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)


def test_a_time_that_is_put_back_goes_on(tmp_path):
    back = RECORD.assign(time=RECORD["time"] - 7000 * (RECORD.index >= 490))
    table = sb.read_timeseries(saved(tmp_path / "a.csv", arbin(back)))
    np.testing.assert_allclose(table["time"], RECORD["time"], atol=300)


def test_among_several_files_an_empty_one_is_left_out_and_a_bad_one_is_named(tmp_path):
    saved(tmp_path / "a.csv", PLAIN.to_csv(index=False))
    saved(tmp_path / "b.csv", PLAIN[:0].to_csv(index=False))
    for read in (sb.read_capacity, sb.read_timeseries):
        assert "Left out b.csv: the table has a header but no rows" in notes(read(tmp_path))
    saved(tmp_path / "b.csv", "time,current,voltage\n0,1,3\n1,x,3\n")
    with pytest.raises(sb.StanbatError, match=r"b.csv: Column 'current', line 3"):
        sb.read_timeseries(tmp_path)


def test_a_time_of_day_goes_with_its_date():
    moments = RECORD["date"] + pd.to_timedelta(2 * (RECORD["cycle"] > 4), "D")
    given = PLAIN.assign(date=moments.dt.strftime("%d.%m.%Y"), time=moments.dt.strftime("%X"))
    expected = (moments - moments[0]).dt.total_seconds()
    np.testing.assert_allclose(sb.read_timeseries(given)["time"], expected)
