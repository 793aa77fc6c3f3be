"""One circuit along a series of spectra."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat import cli
from stanbat.circuit.data.series import series_of
from tests.helpers import no_pictures

CIRCUIT = "R0-p(R1,C1)-p(R2,C2)"
QUIET = {"seed": 1, "progress": False}
TIMES = [0.002, 0.01, 0.3, 1.5]  # of the small arc. The large one stays at 0.05 s


def spectra(cells="a"):
    model, at = sb.FractionalCircuit(CIRCUIT), np.geomspace(1e3, 0.02, 30)
    fixed = {"R0": 0.02, "R1": 0.004, "R2": 0.03, "C2": 0.05 / 0.03, "sigma_z": 0.001}
    parts = [
        model.simulate(frequencies=at, params=fixed | {"C1": time / 0.004}, seed=n).assign(
            cell=cell, cycle=100 * n, room="cold"
        )
        for cell in cells
        for n, time in enumerate(TIMES)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.filterwarnings("ignore:An arc jumps")
def test_arcs_keep_their_names_as_they_cross_on_any_executor(tmp_path):
    series = sb.fit_spectra(spectra(), model=CIRCUIT, resume=tmp_path, **QUIET)
    table = series.table()
    assert list(table.columns[:5]) == ["cycle", "cell", "room", "R0", "R0_low"]
    np.testing.assert_allclose(table["R1"], 0.004, rtol=0.1)
    np.testing.assert_allclose(table["R1_time"], TIMES, rtol=0.1)
    assert ((table["R2_low"] < table["R2"]) & (table["R2"] < table["R2_high"])).all()
    assert list(table["remark"].str.contains("crossed")) == [False, False, True, True]
    assert "p(R1,C1) jumped" in table["remark"][2]
    assert series[300].summary().loc["R1", "median"] == pytest.approx(0.03, rel=0.1)
    with ThreadPoolExecutor(2) as pool:
        again = sb.fit_spectra(spectra(), "cycle", CIRCUIT, executor=pool, **QUIET)
    pd.testing.assert_frame_equal(again.table(), table)
    resumed = sb.fit_spectra(spectra(), model=CIRCUIT, resume=tmp_path, **QUIET)
    pd.testing.assert_frame_equal(resumed.table(), table)
    assert len(series.plot().axes) == 7


def test_far_points_and_lines_whose_arcs_are_unlike_are_named():
    table = spectra("ab").query("cycle == 0").reset_index(drop=True)
    table.loc[table["cell"] == "b", "frequency"] *= 1000
    table.loc[8, "z_real"] *= 1.05
    with pytest.warns(sb.DataWarning, match="may not be one process in all lines"):
        series = sb.fit_spectra(table, ["cell", "cycle"], CIRCUIT, **QUIET)
    assert [remark[:19] for remark in series.table()["remark"]] == ["far off at 50.55 Hz", ""]


def test_the_table_serves_a_forecast_as_signals():
    """Every cell fades alike until a knee, which comes sooner where the arc grows faster."""
    rng, model = np.random.default_rng(0), sb.FractionalCircuit("R0-p(R1,C1)")
    knees, at, cells, sweeps = [*range(200, 700, 50), 225, 625], np.geomspace(1e3, 0.1, 15), [], []
    for cell, knee in enumerate(knees):
        cycle = np.arange(0, 101 if cell >= 10 else knee + 151, 10)
        fade = 5e-5 * cycle + 2e-3 * np.maximum(cycle - knee, 0) + rng.normal(0, 5e-4, len(cycle))
        cells.append(pd.DataFrame({"cell": f"c{cell}", "cycle": cycle, "capacity": 1 - fade}))
        for age in (0, 100):
            params = {"R0": 0.02, "R1": 0.01 * (1 + age / knee), "C1": 2, "sigma_z": 0.001}
            made = model.simulate(frequencies=at, params=params, seed=age + cell)
            sweeps.append(made.assign(cell=f"c{cell}", cycle=age))
    table = sb.fit_spectra(pd.concat(sweeps), model=model, **QUIET).table()
    merged = pd.concat(cells).merge(table, how="left", on=["cell", "cycle"])
    lives = sb.forecast(merged, 0.8, signals=["R1"], **QUIET).summary()["eol_median"]
    assert lives["c11"] > 1.3 * lives["c10"]


def test_the_labels_are_found_and_an_age_comes_last():
    table = sb.read_spectrum(spectra("ba"))
    assert series_of(table, None).by == ["cell", "cycle"]
    assert list(series_of(table, None).tables)[:2] == [("b", 0), ("b", 100)]
    assert series_of(table.drop(columns="cycle"), None).by == ["cell", "sweep"]
    for by, message in (("cylce", "Did you mean 'cycle'"), ([], "names no column")):
        with pytest.raises(sb.StanbatError, match=message):
            series_of(table, by)
    with pytest.raises(sb.StanbatError, match="several spectra"):
        sb.fit_spectra(table, "cell", **QUIET)


def test_a_spectrum_that_cannot_be_fitted_is_named_and_the_rest_are_kept():
    with pytest.warns(sb.FailureWarning, match="100 could not be fitted: A spectrum needs 5"):
        series = sb.fit_spectra(spectra().head(33), "cycle", CIRCUIT, **QUIET)
    assert list(series.table()["cycle"]) == [0]


@no_pictures()
def test_the_command_chooses_one_circuit_for_a_file_of_spectra(tmp_path, capsys):
    spectra().head(60).to_csv(path := tmp_path / "in.csv", index=False)
    files = ["--table", str(tmp_path / "out.csv"), "-o", str(tmp_path / "out.html")]
    cli.main(["circuit", str(path), "--seed", "1", "--quiet", *files])
    assert "R0-p(R1,CPE1)-p(R2,CPE2) was fitted to 2 of 2 spectra" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(table[["cycle", "R2"]], [[0, 0.03], [100, 0.03]], rtol=0.05)
    assert "Circuits tried" in (tmp_path / "out.html").read_text()
