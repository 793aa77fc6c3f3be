"""With every default, each curve converges on real cells by either sampler."""

import pytest

import stanbat as sb
from stanbat.fade.model.curves import MODELS
from tests.helpers import slow_but


@pytest.mark.parametrize("fleet_name", ["nasa", "calce_cs2_35_38"])
@pytest.mark.parametrize(
    "make", [sb.PolynomialFade, sb.DoubleExponentialFade, sb.SplineFade, sb.KneeFade]
)
@pytest.mark.slow
def test_nuts_converges_on_small_real_fleets(real, make, fleet_name):
    assert make().fit(real(fleet_name), seed=1, progress=False, engine="embedded").diagnose().ok


@pytest.mark.native
@pytest.mark.parametrize("name", slow_but("polynomial", MODELS))
@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
def test_gibbs_converges_on_real_cells(real, name):
    fit = MODELS[name]().fit(real("nasa"), method="gibbs", seed=1, progress=False)
    assert fit.diagnose().ok
