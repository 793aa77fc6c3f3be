"""The records and spectra that a circuit is fitted to."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from tests.circuit.runs import brief_fit
from tests.circuit.twins import PAPERS


def test_an_ocv_table_and_an_estimated_slope_are_the_same_model():
    params, current = (
        {"R0": 0.02, "W1": 0.003, "sigma_x": 1e-5, "sigma_y": 1e-3},
        np.repeat([0, -3, 0, -1], 40),
    )
    line = {"ocv_offset": 3.9, "ocv_slope": 0.8}
    data = sb.FractionalCircuit("R0-W1").simulate(current, step=2, params=params | line, seed=1)
    expected = sb.FractionalCircuit("R0-W1").log_likelihood(data, params | line)
    table = pd.DataFrame({"Charge (mAh)": [1000, 2000], "voltage_v": [3.5, 4.3]})
    counted = data.assign(charge_ah=1.5 + 2 * data["current"].cumsum().shift(fill_value=0) / 3600)
    assert sb.FractionalCircuit("R0-W1", table).log_likelihood(counted, params) == pytest.approx(
        expected
    )
    counted.loc[[0, 1, 50, 159], "charge_ah"] = np.nan
    assert sb.FractionalCircuit("R0-W1", table).log_likelihood(counted, params) == pytest.approx(
        expected
    )
    with pytest.raises(sb.StanbatError, match="beyond the ocv table"):
        sb.FractionalCircuit("R0-W1", table).log_likelihood(data, params)


def test_a_change_of_current_that_is_set_aside_is_named():
    model = sb.FractionalCircuit("R0-C1", 3.7)
    data = model.simulate(np.repeat([0, -1, 0], 10), step=1, seed=1)
    data.loc[[5, 10, 11, 15], "voltage"] = np.nan
    fit = brief_fit(model, data, warmup=10)
    assert "changed in 2 rows with no voltage, first at 10 s" in " ".join(fit.notes)
    with pytest.raises(sb.StanbatError, match="Did you mean 'proposal'"):
        fit.states(proposals="bootstrap")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.iloc[[0, 1, 3, 2, *range(4, 200)]],
            "Time runs backwards in column 'time', row 2",
        ),
        (lambda t: t.assign(current=2.0), "current is constant, at 2 A"),
        (lambda t: t.assign(current=-t["current"]), "sign looks reversed"),
        (lambda t: t.head(10), "10 complete rows"),
        (lambda t: t.assign(voltage=3.0), "voltage is constant"),
        (lambda t: t.drop(columns="current"), "No current column"),
        (lambda t: t.drop(index=50), "needs equal steps"),
    ],
)
def test_bad_records_are_named(real, change, message):
    with pytest.raises(sb.StanbatError, match=message):
        PAPERS.fit(change(pd.read_csv(real("prbs", "reference"))), method="pmmh")


def test_a_spectrum_is_read_in_any_units_and_sign():
    clean = PAPERS.simulate(frequencies=np.geomspace(0.1, 1000, 9), seed=1)
    for title in ("-Im(Z)/mOhm", "Z_imag (mΩ)"):
        messy = pd.DataFrame(
            {
                "freq/kHz": clean["frequency"] / 1e3,
                "Re(Z)/mOhm": 1e3 * clean["z_real"],
                title: -1e3 * clean["z_imag"],
            }
        )
        found = sb.read_spectrum(messy)
        np.testing.assert_allclose(found, clean)
        assert "sign was reversed" in found.attrs["stanbat"]["notes"][-1]
