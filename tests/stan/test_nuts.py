"""When NUTS is run again, and what that may cost."""

import numpy as np
import pytest
import xarray as xr

from stanbat.core import reruns
from stanbat.core.sampling import Sampling
from stanbat.stan import embedded, nuts
from stanbat.stan.job import Job

# A Normal that is `thin` across its diagonal, which no diagonal metric mends, and a funnel.
CODE = """data { real thin; real neck; } parameters { vector[3] x; }
model { x[1] ~ std_normal(); x[2] ~ normal(x[1], thin); x[3] ~ normal(0, exp(neck * x[1])); }"""


def test_a_failed_run_is_repeated_only_if_that_is_likely_to_help():
    job = Job("", {}, [{}] * 4, [], seed=1, warmup=300, draws=1000, target_accept=0.9)
    good = {"r_hat": 1.003, "ess_bulk": 900, "ess_tail": 900, "divergences": 0, "at_max_depth": 0}

    def after(times=3, **figures):
        return nuts._more_careful(job, good | figures, times * job.iterations)

    assert after() is None
    assert (after(divergences=2).target_accept, after(divergences=2).thin) == (0.98, 1)
    assert after(ess_bulk=150).thin == 4
    assert (after(ess_tail=90).target_accept, after(ess_tail=90).thin) == (0.95, 2)
    assert "separate modes" in after(r_hat=2.0, ess_bulk=5)
    assert "at least 20 times as long" in after(r_hat=1.1, ess_bulk=20)
    assert "maximum depth" in after(ess_bulk=150, at_max_depth=100)
    assert after(ess_bulk=150, times=0.5) == reruns.TOO_DEAR


@pytest.fixture
def sampled(monkeypatch):
    """The run, its budget, and the jobs that the engine was given."""
    jobs, sample = [], embedded.sample
    monkeypatch.setattr(embedded, "sample", lambda *given: jobs.append(given[0]) or sample(*given))

    def run(thin=1.0, neck=0.0, seed=1, **options):
        program = nuts.Program(
            CODE,
            {"thin": thin, "neck": neck},
            start=lambda rng, spread: {"x": np.repeat(spread * rng.standard_normal(), 3)},
            refined=None,
            keep=["x"],
            posterior=lambda output: xr.Dataset({"x": (("chain", "draw", "k"), output["x"])}),
            work=1,
        )
        options |= {"engine": "embedded", "cores": 1}
        sampling, budget = Sampling("nuts", 4, None, None, seed, False, options), reruns.Budget()
        return nuts.sample(program, sampling, budget=budget), budget, jobs

    return run


def test_a_run_that_would_fill_its_trees_is_not_made_unless_asked_for(sampled):
    run, budget, jobs = sampled(thin=1e-4)
    assert not run.passed
    assert "most trees reach the maximum depth" in reruns.reasons_among(run.notes)[0]
    assert budget.spent < 0.1 * 4 * (nuts.WARMUP + nuts.DRAWS) * 2**10
    assert [len(job.inits) for job in jobs] == [4, 1]
    assert sampled(thin=1e-4, max_depth=4)[0].posterior.sizes["draw"] == nuts.DRAWS


@pytest.mark.slow
def test_long_trees_that_end_in_time_are_no_reason_to_stop(sampled):
    run, _, jobs = sampled(thin=0.01)
    assert len(jobs[1].inits) == 1
    assert run.posterior.sizes["draw"] == nuts.DRAWS


def test_reruns_in_a_funnel_keep_to_the_limit(sampled):
    costs = []
    for seed in range(4):
        run, budget, _ = sampled(neck=1.2, seed=seed)
        assert run.passed or reruns.reasons_among(run.notes)
        costs.append(sum(budget.runs[1:]) / budget.runs[0])
    assert 1 < max(costs) <= 3
