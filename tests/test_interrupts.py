"""Ctrl-C in the middle of real work leaves a process that gives the same numbers as before."""

import os
import signal
import threading

import h5netcdf
import psutil
import pytest
import xarray as xr
from tqdm.auto import tqdm

import stanbat as sb
from tests.helpers import SAVED, quick_fit

FADE = sb.PolynomialFade(1), {"cells": 3, "cycles": range(0, 1000, 50)}
RESTS = sb.RegenerationWiener(), {"cells": 20, "cycles": 400, "rests": 15}
CIRCUIT = sb.FractionalCircuit("R0-CPE1", ocv=3.7), {"current": sb.prbs(40, hold=4, seed=1)}
PAPERS = sb.FractionalCircuit("R0-CPE1", ocv=3.7, branch_noise=True)
ENDLESS = {"draws": 1000, "thin": 10**6}
SAMPLERS = {  # a model, its `simulate`, the options of any run, and those of a very long one
    "nuts": (*FADE, {}, {"warmup": 10**8}),
    "gibbs": (*FADE, {}, ENDLESS),
    "ecm": (*RESTS, {}, {"starts": 1000}),
    "mh": (*CIRCUIT, {}, ENDLESS),
    "branch_noise": (PAPERS, CIRCUIT[1], {"method": "mh"}, ENDLESS),
    "pmmh": (*CIRCUIT, {"particles": 16}, ENDLESS),
    "rjmcmc": (sb.SparseRegression(), {"data": 50}, {}, ENDLESS),
}


@pytest.fixture
def press():
    """Sends this process one real SIGINT, however often it is called."""
    pressed = []

    def once():
        if not pressed:
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield once
    signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(os.name == "nt", reason="A process cannot send itself Ctrl-C on Windows")
@pytest.mark.parametrize("method", SAMPLERS)
def test_an_interrupted_sampler_stops_and_runs_again(method, press, monkeypatch):
    model, size, options, long = SAMPLERS[method]
    table, options = model.simulate(**size, seed=1), {"method": method, "chains": 2, **options}
    before = quick_fit(model, table, **options)
    children, update = set(psutil.Process().children()), tqdm.update

    def watch(bar, steps=1):
        """Sampling is under way once its bar moves."""
        if steps and bar.desc.startswith(("Sampling", "Maximising")):
            threading.Thread(target=press).start()
        return update(bar, steps)

    with monkeypatch.context() as patch:
        patch.setattr(tqdm, "update", watch)
        with pytest.raises(KeyboardInterrupt):
            quick_fit(model, table, progress=True, **options, **long)
    assert set(psutil.Process().children()) <= children
    after = quick_fit(model, table, progress=True, **options)
    xr.testing.assert_equal(after.idata["posterior"], before.idata["posterior"])


@pytest.mark.skipif(os.name == "nt", reason="A process cannot send itself Ctrl-C on Windows")
@pytest.mark.parametrize("written", [0, 12])
def test_an_interrupted_save_leaves_the_earlier_fit(written, press, tmp_path, monkeypatch):
    earlier = (SAVED / "format1-spline.nc").read_bytes()
    path, fit = tmp_path / "fit.nc", sb.load(SAVED / "format1-knee.nc")
    path.write_bytes(earlier)
    create, count = h5netcdf.Group.create_variable, iter(range(10**6))

    def watch(*arguments, **options):
        if next(count) == written:
            press()
        return create(*arguments, **options)

    monkeypatch.setattr(h5netcdf.Group, "create_variable", watch)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.nc", earlier)]
    xr.testing.assert_identical(sb.load(fit.save(path)).idata, fit.idata)
