"""A circuit fit as a whole: diagnosed, reported, saved and loaded."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanbat as sb
from stanbat import cli
from stanbat.core.fit import result_of
from tests.circuit.runs import brief_fit
from tests.helpers import SAVED


@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
def test_a_real_spectrum_converges_from_the_command_line(real, tmp_path, capsys):
    files = ["-o", str(tmp_path / "z.html"), "--save", str(tmp_path / "z.nc")]
    cli.main(["circuit", str(real("inductive_tail", "spectra")), "--seed", "1", "--quiet", *files])
    fit = sb.load(tmp_path / "z.nc")
    assert fit.diagnose().ok
    said = capsys.readouterr().out.splitlines()
    assert said[0] == fit.model.circuit == fit.candidates().query("outcome == 'chosen'").index[0]
    assert "passes the Kramers-Kronig check" in said[1]
    assert "Runners-up" in said[2]
    measured = fit.data["z_real"] + 1j * fit.data["z_imag"]
    assert np.abs(fit.predict().mean("sample").values / measured - 1).max() < 0.06
    noise = (fit.predict(noise=True) - fit.predict()) / np.abs(fit.predict())
    sigma = fit.summary().loc["sigma_z", "mean"]
    assert (noise.real.std(), noise.imag.std()) == pytest.approx((sigma, sigma), rel=0.05)
    assert "Circuits tried" in (tmp_path / "z.html").read_text()
    pulse = fit.predict(pd.DataFrame({"time": [0, 1, 10], "current": -1}), ocv=4).mean("sample")
    assert 3.99 > pulse[0] > pulse[1] > pulse[2] > 3.95


@pytest.mark.parametrize("other", ["C2", "p(R2,C2)"])
def test_a_failed_fit_names_parts_that_stand_in_for_each_other(other):
    model = sb.FractionalCircuit(f"R0-C1-{other}", 3.7, priors={"sigma_x": sb.Fixed(0)})
    params = {"C1": 50, "C2": 50, "sigma_y": 1e-5} | ({"R2": 0.001} if "R2" in other else {})
    data = model.simulate(sb.prbs(60, hold=5, seed=1), params=params, seed=1)
    diagnosis = brief_fit(model, data, warmup=100).diagnose()
    assert not diagnosis.ok
    assert (f"only the sum of C1 and {other}" in str(diagnosis)) == (other == "C2")


def test_a_loaded_fit_is_the_same_fit_and_has_its_report(tmp_path):
    model = sb.FractionalCircuit("R0-p(R1,C1)", ocv=([-1, 1], [3, 4]))
    data = model.simulate(sb.prbs(80, hold=4, seed=1), seed=1)
    data.loc[79, "voltage"] = np.nan
    fit, other = (brief_fit(model, data, cores=cores) for cores in (1, 2))
    xr.testing.assert_identical(result_of(fit).posterior, result_of(other).posterior)
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (again.model, repr(again), list(again.data["set_aside"][-2:])) == (
        model,
        repr(fit),
        ["", "empty"],
    )
    xr.testing.assert_identical(again.predict(noise=True), fit.predict(noise=True))
    assert again.report(tmp_path / "fit.html").read_text().count("data:image/png") == 4


def test_format_1_still_opens():
    fit = sb.load(SAVED / "format1-circuit.nc")
    best = {name: v[0] for name, v in result_of(fit).best.items()}
    expected = fit.idata["sample_stats"].attrs["log_likelihood_of_best"]
    assert fit.model.log_likelihood(fit.data, best) == pytest.approx(expected, abs=1e-3)
    assert fit.predict().shape == (20, 60)
