"""Covariates and batches, as they are read from the table."""

import pytest

import stanbat as sb
from tests.fade.lots import line, lot
from tests.helpers import quick_fit


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"covariates": "heet"}, "Did you mean 'heat'"),
        ({}, {"covariates": "lot", "batch": "lot"}, "named twice"),
        ({}, {"covariates": "capacity"}, "cannot be a covariate"),
        ({"heat": 25}, {"covariates": "heat"}, "Every cell has heat 25"),
        ({"heat": lambda t: t["heat"].mask(t["cell"] == "c2")}, {"covariates": "heat"}, "for c2"),
        ({"heat": ["n/a", *range(47)]}, {"covariates": "heat"}, "has 'n/a'"),
        ({"lot": range(48)}, {"batch": "lot"}, "changes within c0"),
        ({"heat": lambda t: 100 * t["heat"]}, {"covariates": "arrhenius(heat)"}, "temperatures"),
    ],
)
def test_bad_covariates_name_the_cause(change, options, message):
    with pytest.raises(sb.StanbatError, match=message):
        quick_fit(line(**options), lot().assign(**change), method="gibbs")
