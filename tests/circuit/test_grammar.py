"""Every element, nested in any way, in NumPy, in the kernel and in Stan."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.circuit.data.spectrum import Spectrum
from stanbat.circuit.inference import network
from stanbat.circuit.specification.elements import KINDS
from stanbat.circuit.specification.parameters import Scales
from stanbat.circuit.specification.topology import parse
from stanbat.core.fit import result_of
from stanbat.core.model import specification_of
from stanbat.native import _kernels
from tests.circuit.nested import FREQUENCIES, by_impedance_py, random_circuit
from tests.helpers import quick_fit, slow_but

pytestmark = pytest.mark.native
CASES = [*KINDS, *range(50)]


def drawn(case):
    if case in KINDS:
        return random_circuit(np.random.default_rng(11), [case], depth=0)
    return random_circuit(np.random.default_rng(case))


@pytest.mark.parametrize("case", CASES)
def test_the_impedance_is_that_of_impedance_py(case):
    circuit, params = drawn(case)
    found = sb.FractionalCircuit(circuit).simulate(
        frequencies=FREQUENCIES, params=params | {"sigma_z": 1e-300}
    )
    expected = by_impedance_py(circuit, params, FREQUENCIES)
    np.testing.assert_allclose(found["z_real"] + 1j * found["z_imag"], expected, rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_has_the_same_impedance(case):
    """With the least noise that it takes, 1e-9, all its errors together must be within one sd."""
    circuit, params = drawn(case)
    spec = specification_of(sb.FractionalCircuit(circuit), Scales(spectrum=True), {})
    values = spec.given(params | {"sigma_z": 1e-300}, {})
    z = spec.topology.impedance(values, FREQUENCIES)
    kernel = network.likelihood(spec, Spectrum(FREQUENCIES, z))
    [found] = kernel.log_likelihood(spec.rows(values), 1, lambda steps: None)
    assert found == pytest.approx(-np.log(2 * np.pi * (1e-9 * np.abs(z)) ** 2).sum(), abs=0.5)


IN_STAN = [
    "L0-R0-p(R1-W1,C1)-p(La2,Zarc2,Wo2)-TLMQ3-K4-G4",
    "La0-C0-Zarc1-Ws1-T1-Gs1-p(L2,W2,G2,K2,CPE2-Wo2)",
    "p(T1,TLMQ1,Gs1,Ws1,R1-p(R2,C2))",
]


@pytest.mark.parametrize("circuit", slow_but(IN_STAN[0], IN_STAN))
def test_stan_has_the_same_likelihood(circuit):
    """Only the noise is free, so its posterior shows any error of a part in a million."""
    held = sb.FractionalCircuit(circuit).simulate(frequencies=[1]).attrs["truth"]
    priors = {name: sb.Fixed(value) for name, value in held.items()}
    model = sb.FractionalCircuit(circuit, priors=priors | {"sigma_z": sb.LogNormal(-14, 3)})
    data = model.simulate(frequencies=FREQUENCIES, params={"sigma_z": 1e-7}, seed=1)
    fit = quick_fit(model, data, chains=1)
    assert fit.settings["method"] == "nuts"
    assert fit.summary().loc["sigma_z", "median"] == pytest.approx(1e-7, rel=0.25)


def test_alike_parts_are_ordered_at_any_depth_however_they_are_written():
    model = sb.FractionalCircuit("p(C0,p(R1,C1)-p(C2,R2))-Zarc3-Zarc4-p(R5-W5,C5)-p(C6,W6-R6)")
    spec = specification_of(model, Scales(spectrum=True), {})
    rng = np.random.default_rng(0)
    before = {name: scalar.draw(rng, 50)[:, None] for name, scalar in spec.scalars.items()}
    after = {
        n: v[:, None] for n, v in spec.in_order({n: v[:, 0] for n, v in before.items()}).items()
    }
    np.testing.assert_allclose(*(spec.topology.impedance(v, FREQUENCIES) for v in (before, after)))
    assert (after["R1"] * after["C1"] <= after["R2"] * after["C2"]).all()
    assert (after["R5"] * after["C5"] <= after["R6"] * after["C6"]).all()
    assert (after["Zarc3_tau"] <= after["Zarc4_tau"]).all()


@pytest.mark.parametrize("case", range(12))
def test_the_printed_equation_is_the_impedance(case):
    circuit, params = drawn(case)
    model, s = sb.FractionalCircuit(circuit), 2j * np.pi * 0.01
    [line] = [line for line in str(model).splitlines() if line.startswith("Z(s) = ")]
    names = {name: getattr(np, name) for name in ("sqrt", "tanh", "sinh", "cosh")}
    found = eval(line[7:], names | params | {"s": s, "coth": lambda u: 1 / np.tanh(u)})
    assert found == pytest.approx(parse(circuit).impedance(params, np.array(0.01)))
    assert model._repr_latex_().count("{") == model._repr_latex_().count("}")


def test_a_fit_to_a_spectrum_predicts_voltage_without_its_leads():
    params = {"R0": 0.02, "R1": 0.01, "C1": 100, "R2": 0.05, "L2": 1e-6, "L0": 1e-7}
    model = sb.FractionalCircuit("L0-p(R2,L2)-R0-p(R1,C1)")
    data = model.simulate(frequencies=FREQUENCIES, params=params | {"sigma_z": 1e-4}, seed=1)
    fit = model.fit(data, seed=1, progress=False)
    time = np.array([0, 0.5, 1, 5])
    found = fit.predict(pd.DataFrame({"time": time, "current": 1}), ocv=3, draws=50).mean("sample")
    np.testing.assert_allclose(found, 3.02 - 0.01 * np.expm1(-time), atol=2e-5)
    assert result_of(fit).settings["method"] == "mh"


ONE = np.ones(1)


def spectrum_kernel():
    return _kernels.SpectrumLikelihood(_kernels.Network([("R", 0)], ONE, ONE), ONE, ONE, False)


def posterior_kernel(ordered=()):
    slots = [_kernels.Scalar("LogNormal", [0, 1], 0, np.inf, False)] * 2
    return _kernels.NetworkPosterior(spectrum_kernel(), slots, [False] * 2, ordered)


def component(terms=((0, 2, 2), (1, 2, 2))):
    return _kernels.CurvedComponent(1, np.ones(2), np.eye(2), np.eye(2), 0, terms, np.eye(2))


def walk(parts):
    starts, seeds = np.zeros((1, 2)), [[1] * 4]
    return posterior_kernel().walk([component()], [True], parts, starts, seeds, 1, 1, 1, abs)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _kernels.Network([("Q", 0)], ONE, ONE),
        lambda: _kernels.Network([(")", 0), ("(", 0)], ONE, ONE),
        lambda: _kernels.Network([("R", 0)], 0 * ONE, ONE),
        lambda: spectrum_kernel().log_likelihood(np.ones((1, 1)), 1, abs),
        lambda: posterior_kernel([(([2], [], []), ([0], [], []))]),
        lambda: posterior_kernel().climb(np.ones((1, 3)), np.ones(2), 1, 1, abs),
        lambda: component([(1, 2, 2), (0, 2, 2)]),
        lambda: walk([(1, [(0, 1)])]),
        lambda: walk([(0, [(2, 1)])]),
    ],
)
def test_the_kernels_refuse_bad_input(call):
    with pytest.raises(ValueError, match=r"must|needs"):
        call()
