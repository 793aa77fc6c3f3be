"""A fit to simulated cells finds the values that made them."""

import pytest

import stanbat as sb
from tests.helpers import quick_fit

BUILT_IN = [sb.PolynomialFade, sb.DoubleExponentialFade, sb.SplineFade, sb.KneeFade]


@pytest.mark.parametrize("make", BUILT_IN)
def test_simulated_cells_are_recovered(make):
    data = make().simulate(8, range(0, 1001, 50), seed=4)
    assert data.equals(make().simulate(8, range(0, 1001, 50), seed=4))
    fit = quick_fit(make(bins=None), data, method="gibbs", draws=300, warmup=200, thin=1)
    posterior, truth = fit.idata["posterior"], data.attrs["truth"]
    for name, draws in posterior.data_vars.items():
        if "cell" in draws.dims:
            miss = (draws.mean(("chain", "draw")) - truth[name]) / draws.std(("chain", "draw"))
            assert abs(miss).max() < 4, name


def test_noise_families_learn_their_shape():
    options = {"residuals": "independent", "noise_by_cell": False, "bins": None, "outliers": "keep"}
    for noise, name, value in (("student_t", "noise_df", 3), ("skew_normal", "noise_skew", 3)):
        model = sb.PolynomialFade(2, noise=noise, **options)
        data = model.simulate(3, 400, params={name: value}, seed=1)
        fit = quick_fit(model, data, method="gibbs", draws=200, warmup=200, thin=1)
        row = fit.summary().loc[name]
        assert abs(row["mean"] - value) < 4 * row["sd"] < 3
