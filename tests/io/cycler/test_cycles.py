"""Cutting a record into cycles, and flagging the partial ones."""

import numpy as np
import pytest

import stanbat as sb
from tests.helpers import quick_fit
from tests.io.cyclers import (
    FADING,
    FAULTY,
    LONG,
    PLAIN,
    RECORD,
    arbin,
    arbin_table,
    cycling,
    notes,
    saved,
)


def test_one_cycle_number_over_several_discharges_is_not_summed():
    table = sb.read_capacity(PLAIN.assign(cycle=1))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)
    assert "several discharges" in notes(table)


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
