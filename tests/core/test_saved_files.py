"""Files that are not, or are no longer, a fit that this version can open."""

import json
import shutil

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import stanbat as sb
from tests.helpers import SAVED

FAMILIES = ["knee", "discharge", "regeneration", "circuit", "sparse-dynamics", "sparse-regression"]


def changed(name, folder, change):
    """A copy of a saved fit, after `change` to its record."""
    path = shutil.copy(SAVED / f"format1-{name}.nc", folder / "fit.nc")
    with h5netcdf.File(path, "a") as file:
        record = json.loads(file.attrs["stanbat_record"])
        change(record)
        file.attrs["stanbat_record"] = json.dumps(record)
    return path


@pytest.mark.parametrize("name", FAMILIES)
def test_a_file_that_is_cut_short(name, tmp_path):
    whole = (SAVED / f"format1-{name}.nc").read_bytes()
    for length in (0, 7, 2000, len(whole) // 2, len(whole) - 1):
        (tmp_path / "cut.nc").write_bytes(whole[:length])
        with pytest.raises(sb.StanbatError, match=r"cut\.nc: it is damaged, cut short"):
            sb.load(tmp_path / "cut.nc")


def test_one_wrong_byte_among_the_draws(tmp_path):
    with h5py.File(SAVED / "format1-knee.nc") as file:
        chunk = file["posterior/life"].id.get_chunk_info(0)
    damaged = bytearray((SAVED / "format1-knee.nc").read_bytes())
    damaged[chunk.byte_offset + chunk.size // 2] ^= 1
    (tmp_path / "fit.nc").write_bytes(damaged)
    with pytest.raises(sb.StanbatError, match="damaged"):
        sb.load(tmp_path / "fit.nc")


def test_files_of_other_programs(tmp_path):
    (tmp_path / "text").write_text("cell,cycle,capacity")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "netcdf", engine="h5netcdf")
    sb.load(SAVED / "format1-knee.nc").idata.to_netcdf(tmp_path / "arviz", engine="h5netcdf")
    with h5py.File(shutil.copy(SAVED / "format1-knee.nc", tmp_path / "pruned"), "a") as file:
        del file["posterior"]
    changed("knee", tmp_path, dict.clear)
    expected = {
        "text": "not netCDF",
        "netcdf": "not saved by stanbat",
        "arviz": "not saved by stanbat",
        "pruned": "only part of a fit",
        "fit.nc": "only part of a fit",
        "absent": "no file",
        ".": "no file",
    }
    for name, message in expected.items():
        with pytest.raises(sb.StanbatError, match=message):
            sb.load(tmp_path / name)


def test_a_newer_format(tmp_path):
    with h5netcdf.File(shutil.copy(SAVED / "format1-knee.nc", tmp_path / "fit.nc"), "a") as file:
        file.attrs.update(stanbat_format=99, stanbat_version="7.0")
    with pytest.raises(sb.StanbatError, match=r"format 99, from stanbat 7\.0.*Upgrade"):
        sb.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", FAMILIES)
def test_a_newer_model_option_or_prior(name, tmp_path):
    prior = {"noise_sd": {"family": "Weibull", "arguments": [1, 2]}}
    for change in (
        lambda record: record["model"].update({"class": "SolidStateFade"}),
        lambda record: record["model"]["arguments"].update(pressure=True),
        lambda record: record["model"]["arguments"].update(priors=prior),
    ):
        with pytest.raises(sb.StanbatError, match=r"does not know.*Upgrade stanbat"):
            sb.load(changed(name, tmp_path, change))


def test_a_default_forecast_with_covariates_and_an_update_still_opens():
    fit = sb.load(SAVED / "format1-default-updated.nc")
    assert (fit.model.peers, fit.model.batch) == (True, "lot")
    stored = fit.idata["log_likelihood"]["capacity"].copy()
    xr.testing.assert_allclose(fit.add_groups().idata["log_likelihood"]["capacity"], stored)
    newest = fit.data.query("cell == 'sim7'").iloc[0]
    assert (newest["temperature"], newest["lot"]) == (45, "b")
    assert fit.forecast().summary()["status"].tolist() == ["reached"] * 5 + ["running"] * 2
    # What the covariates' effects mean, to within the error of these few draws.
    lives = [fit.forecast(conditions={"temperature": t, "lot": "a"}).draws for t in (25, 45)]
    then = fit.idata["sample_stats"].attrs["median_lives"]
    np.testing.assert_allclose(np.median(lives, axis=(1, 2)), then, rtol=0.1)
    assert then[0] > 1.3 * then[1]
    later = fit.data.query("cell == 'sim7'").tail(1).drop(columns="set_aside")
    again = fit.update(later.assign(cycle=later["cycle"] + 20), progress=False)
    assert len(again.data) == len(fit.data) + 1


def test_a_learnt_fit_opens_with_its_own_prior():
    fit = sb.load(SAVED / "format1-learnt.nc")
    then = fit.idata["sample_stats"].attrs["median_lives"]
    np.testing.assert_allclose(fit.forecast().draws.median("sample"), then, rtol=0.1)
    assert fit.priors["curve_fit"] == sb.Fixed(2.5)
