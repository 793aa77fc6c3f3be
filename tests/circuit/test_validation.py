"""The long check of the circuit model."""

import pytest

from tests.circuit.twins import PAPERS, REFERENCE
from tests.helpers import assert_same_moments, moments

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")]


@pytest.mark.parametrize("method", ["mh", "pmmh"])
def test_defaults_match_the_reference_posterior(real, method):
    fit = PAPERS.fit(real("prbs", "reference"), method=method, seed=1, progress=False)
    found = moments(fit).loc[REFERENCE.index]
    print(
        f"\n| {method} | "
        + " | ".join(f"{row['mean']:.3g} ± {row['sd']:.2g}" for _, row in found.iterrows())
    )
    assert_same_moments(found, REFERENCE)
