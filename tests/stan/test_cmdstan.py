"""The CmdStan engine. Most of these need a real CmdStan, and compile one small model."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import stanbat as sb
from stanbat.stan import cmdstan, installation, nuts
from stanbat.stan.job import Job
from tests.helpers import (
    assert_same_moments,
    hear_ctrl_c,
    moments,
    quick_fit,
    rough_fit,
)

try:
    installation.find()
    MISSING = ""
except sb.StanbatError as error:
    MISSING = str(error).split(". ")[0]
needs_cmdstan = pytest.mark.skipif(bool(MISSING), reason=MISSING)

CODE = """data { real y; } parameters { real x; }
transformed parameters { matrix[2, 3] grid = [[y, 2, 3], [4, 5, x]]; }
model { x ~ std_normal(); }"""
SCRIPT = f"""
import sys
from stanbat.stan import cmdstan
from stanbat.stan.job import Job
code = {CODE!r} + sys.argv[2]
job = Job(code, {{"y": 1}}, [{{"x": 0.0}}] * 4, ["x"], 1, warmup=int(sys.argv[1]), draws=10)
print(cmdstan.sample(job, "Sampling", False)["x"].sum())
"""


def fake_cmdstan(folder, version):
    (folder / "bin").mkdir(parents=True)
    (folder / "bin" / "stanc").touch()
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    return folder


def test_a_missing_or_old_cmdstan_is_explained_and_auto_does_without(tmp_path, monkeypatch, fleet):
    monkeypatch.setenv("HOME", str(tmp_path))
    cases = {
        "": "not installed",
        tmp_path / "absent": "not a built CmdStan",
        fake_cmdstan(tmp_path / "old", "2.30.1"): "2.30.1 at .* is too old",
    }
    for path, message in cases.items():
        monkeypatch.setenv("CMDSTAN", str(path))
        with pytest.raises(sb.StanbatError, match=f"{message}.*engine='embedded'"):
            sb.KneeFade().fit(fleet, engine="cmdstan")
        assert nuts.choose_engine("auto") == "embedded"


def test_cmdstanpy_2_needs_a_newer_cmdstan(tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    for version in ("2.9.0", "2.35.0"):
        fake_cmdstan(tmp_path / ".cmdstan" / f"cmdstan-{version}", version)
    monkeypatch.setattr(metadata, "version", lambda name: "1.3.0")
    assert nuts.choose_engine("auto") == "cmdstan"
    monkeypatch.setattr(metadata, "version", lambda name: "2.0.0")
    with pytest.raises(sb.StanbatError, match="cmdstanpy<2"):
        nuts.choose_engine("cmdstan")


def test_on_windows_cmdstanpy_2_is_left_to_find_make(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(fake_cmdstan(tmp_path, "2.37.0")))
    monkeypatch.setattr(installation.shutil, "which", lambda name: None)
    cases = {("win32", "2.0.0"): "cmdstan", ("win32", "1.3.0"): "embedded"}
    for (system, wrapper), engine in (cases | {("linux", "2.0.0"): "embedded"}).items():
        monkeypatch.setattr(installation, "sys", SimpleNamespace(platform=system))
        monkeypatch.setattr(metadata, "version", lambda name, wrapper=wrapper: wrapper)
        assert nuts.choose_engine("auto") == engine


def test_without_stanli_only_the_embedded_engine_is_lost(tmp_path, monkeypatch, fleet):
    monkeypatch.setitem(sys.modules, "stanli", None)
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    for engine in ("auto", "embedded", "cmdstan"):
        with pytest.raises(sb.StanbatError, match=r"stanli, which is not.*method='gibbs'") as said:
            sb.KneeFade().fit(fleet, engine=engine)
        assert "engine='embedded'" not in str(said.value)
    assert len(rough_fit(sb.PolynomialFade(1), fleet).forecast().summary()) == 5
    fake_cmdstan(tmp_path, "2.37.0")
    assert nuts.choose_engine("auto") == "cmdstan"


def test_a_cmdstan_that_cannot_compile(tmp_path, monkeypatch, fleet, caplog):
    monkeypatch.setenv("CMDSTAN", str(fake_cmdstan(tmp_path / "broken", "2.37.0")))
    monkeypatch.setenv("STANBAT_CACHE", str(tmp_path / "cache"))
    with pytest.raises(sb.StanbatError, match="could not compile"):
        rough_fit(sb.PolynomialFade(1), fleet, "nuts", engine="cmdstan")
    assert re.search("is compiling.*minutes.*engine='embedded'", caplog.text)
    fit = rough_fit(sb.PolynomialFade(1), fleet, "nuts", engine="auto")
    assert fit.settings["engine"] == "embedded"
    assert any("could not compile" in note for note in fit.notes)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("a cache with spaces")


@pytest.fixture
def scratch(cache, tmp_path, monkeypatch):
    """The folder for temporary files."""
    monkeypatch.setenv("STANBAT_CACHE", str(cache))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path


def start(warmup, comment=""):
    command = [sys.executable, "-c", SCRIPT, str(warmup), comment]
    return psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    )


def executables(cache):
    return {path: path.stat().st_mtime_ns for path in cache.iterdir() if path.suffix != ".lock"}


def stamps(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


@needs_cmdstan
def test_processes_share_one_compilation_and_write_nothing_elsewhere(scratch, cache):
    before = stamps(installation.find().path)
    processes = [start(50) for _ in range(3)]
    outputs = [process.communicate() for process in processes]
    assert [process.returncode for process in processes] == [0, 0, 0], outputs
    assert len({out for out, _ in outputs}) == 1
    built = executables(cache)
    assert len(built) == 1
    assert start(50).communicate()[0] == outputs[0][0]
    assert executables(cache) == built
    assert not list(scratch.iterdir())
    assert stamps(installation.find().path) == before


@needs_cmdstan
def test_output_keeps_full_precision_and_shape(scratch, monkeypatch):
    (scratch / "with space").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch / "with space"))
    job = Job(
        CODE, {"y": 0.1 + 0.2}, [{"x": 0.0}] * 2, ["x", "grid"], 1, warmup=50, draws=7, thin=3
    )
    output = cmdstan.sample(job, "Sampling", False)
    assert output["grid"].shape == (2, 7, 2, 3)
    assert (output["grid"][..., 0, :] == [0.1 + 0.2, 2, 3]).all()
    np.testing.assert_array_equal(output["grid"][..., 1, 2], output["x"])
    np.testing.assert_allclose(output["lp__"], -(output["x"] ** 2) / 2, rtol=1e-14)


@needs_cmdstan
def test_a_cache_that_cannot_be_written_is_done_without(scratch, monkeypatch):
    (scratch / "file").touch()
    monkeypatch.setenv("STANBAT_CACHE", str(scratch / "file" / "cache"))
    job = Job(CODE, {"y": 1}, [{"x": 0.0}], ["x"], 1, warmup=50, draws=5)
    assert cmdstan.sample(job, "Sampling", False)["x"].shape == (1, 5)
    assert os.listdir(scratch) == ["file"]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@needs_cmdstan
@pytest.mark.parametrize(
    ("stop", "comment", "during"),
    [
        (signal.SIGINT, "", "model-"),
        (signal.SIGKILL, "", "model-"),
        (signal.SIGINT, "// new", "make"),
    ],
)
def test_stopping_leaves_no_process_and_no_file(request, scratch, cache, stop, comment, during):
    process = start(10**9, comment)
    request.addfinalizer(lambda: process.poll() is None and process.kill())

    def busy():
        try:
            commands = [" ".join(child.cmdline()) for child in process.children(recursive=True)]
        except psutil.Error:
            return False
        return any(during in line and "info" not in line for line in commands)

    wait_for(busy)
    time.sleep(1)
    children, built = process.children(recursive=True), executables(cache)
    process.send_signal(stop)
    process.communicate(timeout=60)
    wait_for(lambda: not any(map(alive, children)))
    assert not list(scratch.iterdir())
    assert executables(cache) == built


@needs_cmdstan
def test_the_engines_agree(scratch, real):
    model, options = sb.KneeFade(), {"draws": 1000, "warmup": 300}
    fits = [quick_fit(model, real("nasa"), engine=e, **options) for e in ("auto", "embedded")]
    assert [fit.settings["engine"] for fit in fits] == ["cmdstan", "embedded"]
    assert_same_moments(*map(moments, fits))


@needs_cmdstan
@pytest.mark.validate
@pytest.mark.parametrize(
    "model",
    [
        sb.PolynomialFade.paper(),
        sb.SplineFade(noise="student_t"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_engines_agree_on_other_models(scratch, real, model):
    options = {"draws": 1000, "warmup": 500}
    fits = [quick_fit(model, real("nasa"), engine=e, **options) for e in ("cmdstan", "embedded")]
    assert_same_moments(*map(moments, fits))


@needs_cmdstan
@pytest.mark.validate
def test_the_engines_agree_on_condensed_points_with_a_fixed_step(scratch, real):
    data = sb.read_capacity(real("severson"))
    data = data[data["cell"].isin(data["cell"].unique()[:14])].groupby("cell").head(250)
    model, options = sb.DoubleExponentialFade.paper(), {"draws": None, "warmup": None}
    fits = [quick_fit(model, data, engine=e, **options) for e in ("cmdstan", "embedded")]
    for fit in fits:
        assert fit.diagnose().ok
        assert np.ptp(fit.idata["sample_stats"]["step_size"].values) == 0
    assert_same_moments(*map(moments, fits))
