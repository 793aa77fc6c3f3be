import numpy as np
import pytest
import stanli

import stanbat as sb
from stanbat.fade.stress.inference import nuts_program
from stanbat.fade.stress.inference.unknowns import Unknowns
from stanbat.fade.stress.model import read_by
from stanbat.fade.stress.specification.law import Law
from tests.fade.stress import twins
from tests.fade.stress.cases import HOT, MIXED, STORED, mixed_test, rough, stepped
from tests.helpers import SIGMAS, slow_but

FREE = {"knee_sharpness": sb.LogNormal(1.4, 0.2), "settling_age": sb.LogNormal(2.5, 0.2)}
CASES = {
    "both parts, changing stress": (MIXED, lambda: stepped(mixed_test()).iloc[1:-2]),
    "storage": (sb.StressFade([HOT, "soc"], knee=True, priors=FREE), sb.datasets.simulated_storage),
    "no knee, a category": (
        sb.StressFade(
            [HOT, "category(soc)"], knee=False, priors={"storage_exponent": sb.Fixed(0.5)}
        ),
        sb.datasets.simulated_storage,
    ),
}


@pytest.mark.parametrize("case", slow_but("both parts, changing stress", list(CASES)))
def test_stans_density_equals_a_dense_normal_and_so_does_the_filter(case):
    model, table = CASES[case]
    test = read_by(model, table()).test
    law = Law(test.layout, dict(model.priors(table())))
    program, trial = nuts_program.build(law, test.trial, False)
    unknowns, data, gaps = Unknowns(law, trial.conditions), program.data, []
    stan, rng = stanli.Model(stan_code=program.code, data=data), np.random.default_rng(1)
    for raw in 0.5 * rng.standard_normal((4, data["Q"])):
        line, count, sampled = (
            data["pilot_centre"] + data["pilot_root"] @ raw,
            data["N"],
            len(unknowns.sampled),
        )
        ratios = (data["pilot_spreads"] / unknowns.by_group(line[sampled:]))[unknowns.group[:count]]
        precision = 1 + data["pilot_share"] * (ratios**2 - 1)
        latent = data["pilot_axes"] @ (
            data["pilot_along"] / precision + line[:count] / precision**0.5
        )
        draw = unknowns.draws(np.r_[latent, line[count:sampled]][None], line[None, sampled:])
        dense = twins.log_likelihood(draw, trial)
        own = dense + twins.log_prior(draw) - np.log(precision).sum() / 2
        gaps.append(stan.log_prob_grad(raw)[0] - own)
    assert np.ptp(gaps) < 1e-6

    # Chib's identity, at departures of zero, joins the NumPy filter to the same number.
    many = draw.only(np.zeros(4000, int))
    drawn = trial.departures(many, trial.conditions, rng).transpose(2, 0, 1)
    joint = trial.log_likelihood(draw, drawn.mean(axis=1).T[None]).sum()
    joint += np.log(trial.loss + law.layout.offset)[1:][trial.used[1:]].sum()
    joint -= ((drawn.mean(axis=1) / draw.departure_sds) ** 2 / 2 + np.log(draw.departure_sds)).sum()
    volume = sum(np.linalg.slogdet(np.cov(own.T))[1] / 2 for own in drawn)
    assert joint + volume == pytest.approx(dense, abs=SIGMAS * np.sqrt(drawn[:, 0].size / 8000))


def test_it_finds_the_law_of_a_test_that_it_did_not_simulate(stored):
    energy = stored.summary(level=0.99).loc["storage_activation_energy"]
    assert energy["low"] < 0.35 < energy["high"] < energy["low"] + 0.25
    loss = stored.predict([0, 3650], conditions={"temperature_c": 30, "soc": 0.5}).values[:, 0]
    low, high = np.quantile(1 - loss[:, 1] / loss[:, 0], [0.05, 0.95])
    truth = 0.03 * np.exp(0.35 / 8.617e-5 * (1 / 298.15 - 1 / 303.15) - 0.08) * np.sqrt(10)
    assert low < truth < high < 2.5 * low


@pytest.mark.slow
def test_a_seed_gives_the_same_draws(stored, storage):
    assert rough(STORED, storage).idata["posterior"].equals(stored.idata["posterior"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
def test_a_real_storage_test_converges_with_no_options(real):
    fit = STORED.fit(real("naumann_calendar", "storage"), seed=1, engine="embedded", progress=False)
    assert 0.2 < fit.summary().at["storage_activation_energy", "median"] < 0.4
