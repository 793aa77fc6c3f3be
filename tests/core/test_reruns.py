"""The limit on reruns, and each sampler's count of its work."""

import pytest
import xarray as xr

import stanbat as sb
from stanbat.circuit.inference.adaptive import sampler
from stanbat.circuit.inference.metropolis import chains
from stanbat.core import diagnostics, reruns
from stanbat.core.errors import OutOfTimeError
from stanbat.core.sampling import Run
from stanbat.dynamics.inference import rjmcmc
from stanbat.fade.inference import condense, sample
from stanbat.native import gibbs, mixing
from tests.helpers import short_pilot
from tests.test_interrupts import SAMPLERS


def chain_of(*works, wrap=lambda rerun: rerun):
    """Runs that each ask for the next, and are numbered in their settings."""
    budget = reruns.Budget()

    def attempt(number):
        budget.spend(works[number])
        run = Run(xr.Dataset(), xr.Dataset(), {"number": number}, [])
        if number + 1 == len(works):
            return run, None
        return run, wrap(reruns.Rerun(lambda label: attempt(number + 1), works[number + 1]))

    return reruns.last_run(lambda label: attempt(0), budget), budget


@pytest.mark.parametrize(
    ("works", "made"), [((2, 6), 2), ((2, 7), 1), ((2, 2, 2, 2, 2), 4), ((2, 5, 2), 2)]
)
def test_reruns_together_take_at_most_three_times_the_first(works, made):
    run, budget = chain_of(*works)
    assert budget.runs == list(works[:made])
    assert run.settings["number"] == made - 1
    assert run.notes == [reruns.TOO_DEAR] * (made < len(works))


def test_a_trial_that_finds_no_rerun_leaves_the_run_before():
    def late():
        raise OutOfTimeError("")

    run, _ = chain_of(1, 1, wrap=lambda rerun: reruns.Trial(lambda: "No.", 1))
    assert (run.settings["number"], run.notes) == (0, ["No."])
    run, _ = chain_of(1, 1, wrap=lambda rerun: reruns.Trial(late, 1))
    assert "stopped by max_time" in run.notes[0]
    run, budget = chain_of(1, 2, wrap=lambda rerun: reruns.Trial(lambda: rerun, 1))
    assert (run.settings["number"], budget.runs) == (1, [1, 2])


def test_a_rerun_is_judged_first():
    assert reruns.futile(ess=150, r_hat=1.03, times=3, hope=1) is None
    assert "separate modes" in reruns.futile(ess=150, r_hat=1.5, times=3, hope=1)
    assert "at least 8 times as long" in reruns.futile(ess=50, r_hat=1.05, times=3, hope=1)


@short_pilot()
@pytest.mark.parametrize("method", ["gibbs", "mh", "branch_noise", "rjmcmc"])
def test_a_sampler_that_never_passes_stops_within_the_limit_and_says_why(method, monkeypatch):
    model, size, options, _ = SAMPLERS[method]
    budget = reruns.Budget()
    for module in (gibbs, chains, sampler, rjmcmc, sample):
        monkeypatch.setattr(module, "Budget", lambda: budget)
    for module in (gibbs, chains):
        monkeypatch.setattr(module, "DRAWS", 100)
        monkeypatch.setattr(module, "WARMUP", 100)
    monkeypatch.setattr(mixing, "MAX_RHAT", 0.5)
    monkeypatch.setattr(gibbs, "_LUCK", 100)
    monkeypatch.setattr(diagnostics, "MAX_RHAT", 0.5)
    monkeypatch.setattr(rjmcmc._Chains, "shortfall", lambda self, output, count: (2, False))
    with pytest.warns(sb.ConvergenceWarning, match="would cost too much"):
        model.fit(
            model.simulate(**size, seed=1), seed=1, progress=False, **{"method": method} | options
        )
    assert budget.runs[0] <= sum(budget.runs[1:]) <= 3 * budget.runs[0]


@short_pilot()
@pytest.mark.filterwarnings("ignore::stanbat.ConvergenceWarning")
def test_a_run_on_all_the_points_is_held_to_the_limit_too(monkeypatch):
    model = sb.DoubleExponentialFade(residuals="independent", noise="normal", bins=None)
    monkeypatch.setattr(condense, "_SIZES", (8,))
    monkeypatch.setattr(sample, "_MARGIN", 0)
    monkeypatch.setattr(sample, "_MOST_ERROR", 1e-300)
    cells, short = model.simulate(2, 100, seed=1), {"thin": 1, "warmup": 30, "progress": False}
    with pytest.warns(sb.DataWarning, match="condensed points.*Set draws"):
        assert model.fit(cells, method="gibbs", seed=1, **short).notes[-1] == reruns.TOO_DEAR
