"""Fits as they are shown, saved and opened, and the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import stanbat as sb
from stanbat.cli import main
from stanbat.dynamics.views.equations import with_error
from tests.dynamics.cases import fitted
from tests.dynamics.twins import true_terms
from tests.helpers import SAVED


@pytest.mark.parametrize(
    ("size", "sd", "text"),
    [
        (9.9812, 0.0421, "(9.981 ± 0.042)"),
        (2.91e-7, 3.6e-8, "(2.91 ± 0.36)e-7"),
        (1234.5, 210, "(1234 ± 210)"),
        (3, 0, "3"),
    ],
)
def test_numbers_stop_where_their_error_does(size, sd, text):
    assert with_error(size, sd) == text


def test_a_saved_fit_opens_whole(linear, tmp_path):
    linear = linear.rename(columns={"x2": "Q/Ah $"})
    library = ["columns", {"wave": lambda x1: np.sin(x1), "odd": "`Q/Ah $` ^ 2"}]
    fit = fitted(sb.SparseRegression(library=library, model_prior=("geometric", 0.5)), linear)
    again = sb.load(fit.save(tmp_path / "fit.nc"))
    assert (repr(again), again.settings) == (repr(fit), fit.settings)
    assert again.priors == fit.priors == fit.model.priors(linear)
    xr.testing.assert_identical(again.predict(noise=True), fit.predict(noise=True))
    pd.testing.assert_frame_equal(fitted(again.model, linear).inclusion(), fit.inclusion())
    assert "These data are simulated" in again.report(tmp_path / "fit.html").read_text()


def test_code_that_is_no_formula_is_asked_for_again(linear, tmp_path):
    library = ["columns", {"bessel": lambda x1: special.j0(x1)}]
    fit = fitted(sb.SparseRegression(library=library), linear)
    assert "bessel could not be written" in fit.notes[0]
    path = fit.save(tmp_path / "fit.nc")
    again = sb.load(path)
    assert again.equations() == fit.equations()
    with pytest.raises(sb.StanbatError, match=r"sb.load\(path, library="):
        again.predict()
    with pytest.raises(sb.StanbatError, match="other terms"):
        sb.load(path, library="columns")
    xr.testing.assert_identical(sb.load(path, library=library).predict(), fit.predict())


def test_a_regression_of_format_1_still_opens():
    fit = sb.load(SAVED / "format1-sparse-regression.nc")
    stored = fit.idata["constant_data"]["fitted"].values[:, 0]
    np.testing.assert_allclose(fit.predict().mean("sample"), stored)
    assert fit.models(1)["terms"].item() == ("P2(x1)", "wave")


def test_dynamics_of_format_1_still_open():
    fit = sb.load(SAVED / "format1-sparse-dynamics.nc")
    found = fit.predict(trajectory=1).mean("sample").values
    np.testing.assert_allclose(found[-1], fit.idata["sample_stats"].attrs["last_mean"], rtol=1e-4)
    assert list(fit.data.query("set_aside != ''")["trajectory"]) == ["0"]


def test_the_command_and_its_saved_fit(counts, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("stanbat.dynamics.inference.rjmcmc.DRAWS", 300)
    counts.head(150).to_csv(source := tmp_path / "counts.csv")
    saved = tmp_path / "f.nc"
    options = "--degree 2 --derivative weak:15 --model-prior geometric:0.9 --seed 1 --quiet"
    main(["discover", str(source), *options.split(), "--save", str(saved)])
    printed, again = capsys.readouterr().out, sb.load(saved)
    assert again.model == sb.SparseDynamics(
        2, derivative=("weak", 15), model_prior=("geometric", 0.9)
    )
    assert again.equations() in printed
    assert true_terms(again, counts.attrs["truth"])
    direct = again.model.fit(source, seed=1, progress=False)
    xr.testing.assert_identical(again.predict(draws=5), direct.predict(draws=5))
    main(["discover", str(source), "--target", "prey", "--term", "sqrt(predator)", "--quiet"])
    assert "prey = " in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main(["discover", str(source), "--state", "fox"])
    assert "no column 'fox'" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_writes_a_report(counts, tmp_path):
    counts.to_csv(source := tmp_path / "counts.csv")
    page = tmp_path / "r.html"
    main(["discover", str(source), "--degree", "2", "--seed", "1", "--quiet", "-o", str(page)])
    assert page.read_text().count("data:image/png") == 4
