"""Declaring and printing a circuit model."""

import pandas as pd
import pytest

import stanbat as sb
from tests.circuit import twins
from tests.circuit.twins import EQUATION_17, PAPERS


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sb.FractionalCircuit("R0-Q1"), "Cannot use 'Q1'"),
        (lambda d: sb.FractionalCircuit("R0-p(C1)"), r"Cannot use 'p\(C1\)'"),
        (lambda d: sb.FractionalCircuit("R0-p(R1,C1"), "brackets .* do not match"),
        (lambda d: sb.FractionalCircuit("R0--C1"), "An element is missing"),
        (lambda d: sb.FractionalCircuit("-".join(f"K{n}" for n in range(21))), "limit is 40"),
        (lambda d: sb.FractionalCircuit("p(R0," * 13 + "C1" + ")" * 13), "limit is 12"),
        (lambda d: sb.FractionalCircuit("R0-Zarc1-G2").fit(d), "Zarc1, G2 can be fitted only in a"),
        (lambda d: sb.FractionalCircuit("R0-p(R1-W1,C1)").fit(d, method="pmmh"), "cannot take p"),
        (lambda d: sb.FractionalCircuit("auto").simulate(), "chosen by a fit"),
        (lambda d: sb.FractionalCircuit("auto", branch_noise=True).fit(d), "cannot choose"),
        (lambda d: sb.FractionalCircuit(branch_noise="yes"), "True or False"),
        (lambda d: sb.FractionalCircuit("R1-p(R1,C1)"), "R1 twice"),
        (lambda d: sb.FractionalCircuit("R0").fit(d), "no capacitive branch"),
        (lambda d: sb.FractionalCircuit(ocv=[1, 2]), "ocv must be"),
        (lambda d: sb.FractionalCircuit(ocv={"charge": [0, 1], "voltage": [3]}), "ocv must be"),
        (lambda d: PAPERS.simulate(3.0), "amperes at each step"),
        (lambda d: PAPERS.simulate(d, frequencies=[1]), "not both"),
        (lambda d: PAPERS.simulate(frequencies=[0, 1]), "above 0"),
        (lambda d: PAPERS.fit(d, warmup=2**40), "warmup must be"),
        (
            lambda d: sb.FractionalCircuit(discretization="continuous").log_likelihood(
                d, EQUATION_17 | twins.NOISE, particles=8
            ),
            "runs the explicit scheme",
        ),
        (lambda d: sb.FractionalCircuit(priors={"CPE1_a": sb.Fixed(1)}), "Did you mean"),
        (lambda d: sb.FractionalCircuit("L0-R0-C1").fit(d), "only in a spectrum"),
        (lambda d: sb.FractionalCircuit(noise="student_t").fit(d, method="mh"), "Valid: pmmh"),
        (lambda d: PAPERS.fit(d, method="nuts"), "Valid: mh, pmmh"),
        (lambda d: PAPERS.fit(d, method="pmmh", resampling="stratified"), "Valid: systematic"),
        (lambda d: PAPERS.log_likelihood(d, {"R0": 1}), "no value for R1"),
        (lambda d: PAPERS.log_likelihood(d, EQUATION_17 | {"CPE1_alpha": 1.2}), "between 0 and 1"),
        (
            lambda d: PAPERS.fit(pd.concat([PAPERS.simulate(frequencies=range(1, 9))] * 2)),
            "several spectra",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.StanbatError, match=message):
        call(PAPERS.simulate(sb.prbs(40, seed=1), seed=1))


def test_printing_shows_every_prior():
    model = sb.FractionalCircuit("R0-p(R1,CPE1)-p(R2,CPE2)-W3")
    assert all(name in str(model) for name in (*model.priors, "In order of time constant"))
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")
