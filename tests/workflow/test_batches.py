"""Many fits on an executor: the same numbers, failures kept apart, and resuming."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import distributed
import pandas as pd
import pytest

import stanbat as sb
from stanbat.cli import main, workers
from stanbat.workflow import groups
from tests.fade.lots import line, lot
from tests.workflow.test_backtest import QUIET, SHORT

pytestmark = pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
BACKTEST = {"origins": 100, "folds": 3, "baselines": False, **SHORT, **QUIET}


def fit_lots(table=None, **options):
    return sb.fit_groups(line(), lot() if table is None else table, "lot", **SHORT, **options)


def assert_same_fits(found, expected):
    assert list(found) == list(expected)
    assert all(found[n].idata["posterior"].equals(expected[n].idata["posterior"]) for n in found)


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        yield cluster


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_an_executor_gives_the_same_fits(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawn) as pool:
        assert_same_fits(fit_lots(executor=pool, **QUIET), fit_lots(**QUIET))


@pytest.mark.slow
def test_dask_gives_the_same_numbers_though_a_worker_is_killed(cluster, tmp_path):
    marker, model, short = str(tmp_path / "pid"), line(), SHORT

    def stalls_once(table, threshold):
        try:
            with open(marker, "x") as file:
                file.write(f"{os.getpid()}\n")
            time.sleep(300)
        except FileExistsError:
            pass
        return model.fit(table, seed=1, progress=False, **short).forecast(threshold)

    def run(executor=None):
        return sb.backtest([stalls_once, model], lot(), "97%", executor=executor, **BACKTEST)

    with distributed.Client(cluster) as client, ThreadPoolExecutor(1) as watcher:

        def kill():
            while not (os.path.exists(marker) and Path(marker).read_text().endswith("\n")):
                time.sleep(0.05)
            pid = int(Path(marker).read_text())
            assert pid in [worker.pid for worker in cluster.workers.values()]
            os.kill(pid, signal.SIGKILL)

        killed = watcher.submit(kill)
        spread = run(client)
        killed.result()
        assert_same_fits(fit_lots(executor=client, **QUIET), fit_lots(**QUIET))
        models = [model, sb.PolynomialFade(2)]
        compared = [sb.compare(models, lot(), executor=e, **SHORT, **QUIET) for e in (client, None)]
    assert not spread.failures
    pd.testing.assert_frame_equal(spread.scores, run().scores, check_exact=True)
    pd.testing.assert_frame_equal(compared[0].loo, compared[1].loo, check_exact=True)


@pytest.mark.slow
def test_the_command_line_takes_jobs_and_a_scheduler(cluster, tmp_path, capsys):
    sb.datasets.simulated_fleet().query("cycle % 50 == 0").to_csv(
        tmp_path / "cells.csv", index=False
    )
    asked = ["backtest", str(tmp_path / "cells.csv"), "--origin", "400"]
    asked += ["--folds", "1", "--draws", "10", "--seed", "1", "--quiet"]
    outputs = []
    for where in ([], ["--jobs", "2"], ["--scheduler", cluster.scheduler_address]):
        main(asked + where)
        outputs.append(capsys.readouterr().out)
    assert "default has a CRPS" in outputs[0]
    assert len(set(outputs)) == 1


def test_one_failure_loses_nothing_else():
    table = lot()
    with pytest.warns(sb.FailureWarning, match="1 failed: Too few points"):
        fits = fit_lots(table[(table["lot"] != 1) | (table["cycle"] == 0)], **QUIET)
    assert list(fits.failures) == [1]
    assert_same_fits(fits, {n: fit for n, fit in fit_lots(**QUIET).items() if n != 1})
    assert set(fits.summary().index.get_level_values("group")) == {0, 2}


def test_an_interrupted_batch_resumes_from_its_saved_fits(tmp_path, monkeypatch):
    done, real = [], groups.fit_one

    def fit_one(table, *arguments):
        done.append(table["lot"].iloc[0])
        if done == [0, 1, 2]:
            raise KeyboardInterrupt
        return real(table, *arguments)

    monkeypatch.setattr(groups, "fit_one", fit_one)
    with pytest.raises(KeyboardInterrupt):
        fit_lots(resume=tmp_path, progress=False)
    resumed = fit_lots(resume=tmp_path, progress=False)
    assert done == [0, 1, 2, 2]
    seed = int((tmp_path / "stanbat-seed.json").read_text())
    assert_same_fits(resumed, fit_lots(seed=seed, progress=False))

    done.clear()
    changed = lot().assign(capacity=lambda t: t["capacity"] + 0.01 * (t["lot"] == 1))
    fit_lots(changed, resume=tmp_path, progress=False)
    assert done == [1]
    for file in tmp_path.glob("*.nc"):
        file.write_bytes(file.read_bytes()[:999])
    done[:] = ["again"]
    assert_same_fits(fit_lots(resume=tmp_path, progress=False), resumed)
    assert len(done) == 4


def test_a_function_of_your_own_is_never_read_back(tmp_path):
    """A changed function may have the name, and even the address, that it had before."""
    life = [500]

    def guess(table, threshold):
        return dict.fromkeys(table["cell"], life[-1])

    for _ in range(2):
        scores = sb.backtest(guess, lot(), "97%", resume=tmp_path, **BACKTEST).scores
        assert (scores["median"] == life[-1]).all()
        life.append(900)


def test_an_executor_that_takes_no_work_is_refused():
    with ThreadPoolExecutor(1) as closed:
        pass
    for executor, message in ((closed, "is closed"), (ThreadPoolExecutor, "executor must be")):
        with pytest.raises(sb.StanbatError, match=message):
            fit_lots(executor=executor, **QUIET)


@pytest.mark.slow
def test_a_closed_dask_client_is_refused(cluster):
    with distributed.Client(cluster) as client:
        executor = client.get_executor()
    for closed in (client, executor):
        with pytest.raises(sb.StanbatError, match="is closed"):
            fit_lots(executor=closed, **QUIET)


@pytest.mark.slow
def test_a_scheduler_without_stanbat_is_explained(tmp_path):
    note = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", note]
    command += ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    command += ["--no-dashboard", "--preload", "import sys; sys.modules['stanbat'] = None"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with (
                distributed.Client(scheduler_file=str(note), timeout=120) as client,
                pytest.raises(sb.StanbatError, match=r"scheduler cannot import stanbat.*Install"),
            ):
                fit_lots(executor=client, **QUIET)
        finally:
            scheduler.kill()


def test_more_jobs_than_windows_allows_are_cut_to_its_limit(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    with workers.workers(100, None) as pool:
        assert pool._max_workers == 61


def test_groups_come_from_one_column():
    with pytest.raises(sb.StanbatError, match="by names one column"):
        sb.fit_groups(line(), lot(), ["lot"])


def test_a_backtest_resumes_too(tmp_path):
    first = sb.backtest(line(), lot(), "97%", resume=tmp_path, **BACKTEST)
    written = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    second = sb.backtest(line(), lot(), "97%", resume=tmp_path, **BACKTEST)
    assert written == {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    assert len(written) == 3
    pd.testing.assert_frame_equal(first.scores, second.scores)
