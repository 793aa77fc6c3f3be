"""`max_time` for every sampler. The clock is driven by hand, so nothing here depends on speed."""

import re
import tempfile
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner

import stanbat as sb
from stanbat.circuit.inference.adaptive import sampler
from stanbat.circuit.inference.metropolis import chains
from stanbat.cli import cli
from stanbat.core import clock, diagnostics, progress, reruns
from stanbat.core.sampling import Run
from stanbat.dynamics.inference import rjmcmc
from stanbat.fade.inference import condense, sample
from stanbat.native import gibbs
from stanbat.stan import nuts
from tests.helpers import quick_fit, rough_fit
from tests.stan.test_cmdstan import fake_cmdstan
from tests.test_interrupts import SAMPLERS

LIMIT = 1e6


class Hands:
    """Time passes only as steps are done: `pace(label)` seconds for the whole of a bar."""

    def __init__(self, monkeypatch):
        self.time, self.pace, self.labels = 0.0, lambda label: 0, []
        watched, check_time = progress.watched, progress.check_time

        def watch(label, total):
            self.labels.append(label)
            self.each = self.pace(label) / total
            return watched(label, total)

        def step(steps):
            self.time += steps * self.each
            check_time(steps)

        monkeypatch.setattr(clock, "monotonic", lambda: self.time)
        monkeypatch.setattr(progress, "watched", watch)
        monkeypatch.setattr(progress, "check_time", step)


@pytest.fixture
def hands(monkeypatch):
    return Hands(monkeypatch)


def case(method):
    model, size, options, long = SAMPLERS[method]
    return model, model.simulate(**size, seed=1), {"method": method, "chains": 2, **options}, long


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "10", True])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(sb.StanbatError, match="max_time, in seconds, must be a finite number"):
        sb.KneeFade().fit("unread.csv", max_time=value)


def test_a_misspelt_limit_is_recognised():
    with pytest.raises(sb.StanbatError, match="Did you mean 'max_time'"):
        sb.KneeFade().fit("unread.csv", maxtime=1)


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_first_run_is_stopped_and_one_in_time_is_unchanged(method, hands):
    model, table, options, long = case(method)
    plain = quick_fit(model, table, **options)
    timely = quick_fit(model, table, max_time=1, **options)
    xr.testing.assert_identical(timely.idata, plain.idata)
    assert timely.notes == plain.notes

    children = set(psutil.Process().children())
    hands.pace = lambda label: 3.6e12 * (label in ("Sampling", "Maximising"))
    said = r"max_time=1 .*\d+% of the way through .* needs about 1,000,000,000 h .* Raise max_time"
    with ThreadPoolExecutor(1) as thread, pytest.raises(sb.StanbatError, match=said):
        thread.submit(quick_fit, model, table, max_time=1, **options, **long).result()
    assert set(psutil.Process().children()) <= children


def test_the_preparation_is_stopped(hands, fleet):
    hands.pace = lambda label: 50
    with pytest.raises(sb.StanbatError, match=r"4% of .* 'Preparing'. It needs about 50 s to the"):
        sb.forecast(fleet, method="gibbs", max_time=1.5, progress=False)
    with pytest.raises(sb.StanbatError, match=r"20% of the way through 'Fitting'"):
        sb.forecast(fleet, max_time=1.5, progress=False)


def test_a_silent_child_process_is_stopped_and_leaves_nothing(fleet, tmp_path, monkeypatch):
    home = fake_cmdstan(tmp_path / "cmdstan", "2.37.0")
    monkeypatch.setenv("CMDSTAN", str(home))
    monkeypatch.setenv("STANBAT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    children = set(psutil.Process().children())

    def late_once_it_runs():
        return 2.0 * bool(set(psutil.Process().children()) - children)

    monkeypatch.setattr(clock, "monotonic", late_once_it_runs)
    with pytest.raises(sb.StanbatError, match=r"max_time=1 .* at the start of 'Compiling"):
        rough_fit(sb.PolynomialFade(1), fleet, "nuts", engine="auto", max_time=1)
    assert set(psutil.Process().children()) <= children
    assert not list(home.glob("stanbat-*"))


@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
@pytest.mark.parametrize("method", ["nuts", "gibbs", "mh", "branch_noise", "rjmcmc"])
def test_a_rerun_says_how_long_and_gives_way_to_the_limit(method, hands, monkeypatch):
    model, table, options, _ = case(method)
    for module in (nuts, gibbs, chains, sampler):
        monkeypatch.setattr(module, "DRAWS", 60)
        monkeypatch.setattr(module, "WARMUP", 100, raising=module is not sampler)
        monkeypatch.setattr(module, "futile", lambda *figures: None)
    monkeypatch.setattr(nuts, "_SCOUT", 30)
    monkeypatch.setattr(reruns, "LIMIT", 6)
    monkeypatch.setattr(rjmcmc._Chains, "shortfall", lambda self, output, count: (2, False))
    options |= {"seed": 1, "progress": False} | ({"engine": "embedded"} if method == "nuts" else {})

    hands.pace = lambda label: 10 * (label == "Sampling")
    skipped = model.fit(table, max_time=15, **options)
    assert "was not started" in skipped.notes[-1]
    assert hands.labels[-1] == "Sampling"

    hands.pace = lambda label: 10 if label == "Sampling" else 1e12 * ("again" in label)
    with monkeypatch.context() as patch:  # a run that is whole is kept, so this one never is
        watch = progress.watched
        patch.setattr(progress, "watched", lambda s, n: watch(s, n + ("again" in s)))
        stopped = model.fit(table, max_time=LIMIT, **options)
    assert int(re.fullmatch(r"Sampling again, about (\d+) s", hands.labels[-1])[1]) >= 15
    assert "was stopped by max_time" in stopped.notes[-1]
    assert stopped.notes[:-1] == skipped.notes[:-1]
    assert not any("replaced" in note or "run again" in note for note in stopped.notes)
    xr.testing.assert_identical(stopped.idata, skipped.idata)
    assert method == "rjmcmc" or stopped.diagnose().figures["ess_bulk"] < diagnostics.MIN_ESS


def test_draws_from_condensed_points_that_could_not_be_replaced_warn(hands, monkeypatch):
    model = sb.DoubleExponentialFade(residuals="independent", noise="normal", bins=None)
    monkeypatch.setattr(condense, "_SIZES", (8,))
    monkeypatch.setattr(sample, "_MARGIN", 0)
    monkeypatch.setattr(sample, "_MOST_ERROR", 1e-300)
    hands.pace = lambda label: 10 * (label == "Sampling")
    with pytest.warns(sb.DataWarning, match="condensed points.*Raise max_time"):
        fit = rough_fit(model, model.simulate(2, 100, seed=1), max_time=15)
    assert "was not started" in fit.notes[-1]


@pytest.mark.parametrize("limit", [None, LIMIT])
def test_the_earlier_run_takes_no_memory_during_a_rerun(limit, tmp_path, monkeypatch):
    earlier, budget = [], reruns.Budget()

    def first(label):
        budget.spend(1)
        run = Run(xr.Dataset(), xr.Dataset(), {}, [])
        earlier.append(weakref.ref(run))
        return run, reruns.Rerun(lambda label: (earlier[-1](), None), 1)

    assert clock.timed(reruns.last_run)(first, budget, max_time=limit) is None
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    run = clock.timed(reruns.last_run)(first, budget, max_time=limit)
    assert run is None if limit is None else "no room" in run.notes[0]


@pytest.mark.parametrize("command", ["forecast", "backtest", "circuit", "discover"])
def test_each_command_passes_the_limit_on(command, fleet, tmp_path):
    table = {"circuit": case("mh")[1], "discover": case("rjmcmc")[1]}.get(command, fleet)
    table.to_csv(path := tmp_path / "data.csv", index=False)
    given = [command, str(path), "--quiet", "--max-time", "-1"]
    result = CliRunner().invoke(cli, given + ["--target", "y"] * (command == "discover"))
    assert "max_time, in seconds" in result.output + str(result.exception)
