"""The worker process, which must end with its parent and yet never wait on its standard input."""

import subprocess
import sys

import psutil

from stanbat.stan import child, worker
from tests.stan.test_cmdstan import alive, wait_for

ENDLESS = """
from stanbat.core.clock import timed
from stanbat.stan import embedded
from stanbat.stan.job import IterationCounter, Job
IterationCounter.read = lambda self, text: print("running", flush=True)
code = "parameters { real x; } model { x ~ std_normal(); }"
job = Job(code, {}, [{"x": 0.0}], ["x"], 1, warmup=10**9, draws=10)
embedded.REFRESH = 10**9  # so that the worker is silent after its first line
timed(embedded.sample)(job, "Sampling", False, max_time=600)
"""


def test_a_silent_worker_ends_with_a_parent_that_is_killed(tmp_path, monkeypatch, request):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with psutil.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = parent.children(recursive=True)
        request.addfinalizer(lambda: [process.kill() for process in filter(alive, children)])
        parent.kill()
    assert children
    wait_for(lambda: not any(map(alive, children)))
    assert not list(tmp_path.iterdir())


def test_a_failure_is_reported_without_the_heartbeat():
    with child.scratch() as folder:
        said = child.run("compile", {}, folder, lambda line: None)
    assert "KeyError: 'executable'" in said
    assert worker.HEARTBEAT not in said
