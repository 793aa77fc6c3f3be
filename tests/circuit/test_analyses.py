"""What a fitted circuit predicts and determines, and made-up currents."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.core.fit import result_of
from tests.circuit import twins
from tests.circuit.runs import brief_fit
from tests.circuit.twins import PAPERS
from tests.helpers import SIGMAS


@pytest.mark.parametrize("branch_noise", [False, True])
def test_a_real_pulse_predicts_the_next(real, branch_noise):
    record = sb.read_timeseries(real("panasonic_hppc", "pulses"))
    first, second = record.query("46620 < time < 46800"), record.query("47835 < time < 48000")
    fit = brief_fit(sb.FractionalCircuit(branch_noise=branch_noise), first)
    drawn = fit.predict(second, ocv=second["voltage"].iloc[0], draws=20).median("sample")
    assert np.sqrt(np.mean((drawn.values - second["voltage"]) ** 2)) < 0.02 * np.ptp(
        second["voltage"]
    )
    assert ("steps are unequal" in " ".join(fit.notes)) == branch_noise


@pytest.mark.parametrize(
    ("step", "slope", "verdict"),
    [(0.1, 5, "partly determined"), (20, 0.5, "determined"), (20, 0, "partly determined")],
)
def test_a_slope_is_determined_only_by_a_long_record_that_shows_one(step, slope, verdict):
    params = {"R1": 0.01, "C1": 400 * step, "ocv_slope": slope, "sigma_x": 0, "sigma_y": 1e-4}
    held = {name: sb.Fixed(params[name]) for name in ("R1", "C1", "sigma_x")}
    model = sb.FractionalCircuit("R0-p(R1,C1)", priors=held)
    data = model.simulate(np.repeat([0, -1, 0], 20), step=step, params=params, seed=1)
    fit = brief_fit(model, data)
    assert fit.identifiability().loc["ocv_slope", "verdict"] == verdict
    assert ("upper bound" in " ".join(fit._glance()[0])) == (step < 1)


def test_filtered_states_match_dense_algebra(real):
    fit = brief_fit(PAPERS, pd.read_csv(real("prbs", "reference")).head(220))
    p, count = {name: v[0] for name, v in result_of(fit).best.items()}, 200
    branches = [(p["R1"], p["CPE1_Q"], p["CPE1_alpha"]), (np.inf, p["CPE2_Q"], p["CPE2_alpha"])]
    current, voltage = fit.data[["current", "voltage"]].to_numpy()[:count].T
    matrices = [twins.explicit_response(branch, 5e-4, count) for branch in branches]
    means = [
        5e-4**alpha / q * matrix @ current
        for matrix, (_, q, alpha) in zip(matrices, branches, strict=True)
    ]
    own, other = (0.002**2 * matrix @ matrix.T for matrix in matrices)
    gain = np.linalg.solve(own + other + 0.02**2 * np.eye(count), own[-1])
    mean, sd = (
        means[0][-1] + gain @ (voltage - p["R0"] * current - sum(means)),
        np.sqrt(own[-1, -1] - gain @ own[-1]),
    )
    found = fit.states(4000).isel(time=count - 1, branch=0)
    assert (found["mean"], found["sd"]) == pytest.approx(
        (mean, sd), abs=SIGMAS * sd / np.sqrt(1000)
    )


def test_a_prbs_has_a_flat_spectrum():
    current = sb.prbs(127, amplitude=2, seed=5)
    assert set(current) == {-2, 2}
    np.testing.assert_allclose(np.abs(np.fft.rfft(current))[1:], 2 * np.sqrt(128))
    np.testing.assert_array_equal(sb.prbs(380, amplitude=2, hold=3, seed=5)[::3], current)
