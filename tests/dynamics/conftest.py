import pytest

from tests.dynamics.cases import PLAIN, QUADRATIC, fitted


@pytest.fixture(scope="session")
def clean():
    return QUADRATIC.simulate(noise=0)


@pytest.fixture(scope="session")
def counts():
    """Of a predator and its prey, with 1% noise."""
    return QUADRATIC.simulate(seed=1)


@pytest.fixture(scope="session")
def counts_fit(counts):
    return fitted(QUADRATIC, counts)


@pytest.fixture(scope="session")
def linear():
    return PLAIN.simulate(100, params={"x1": 3, "x4": -0.5}, seed=1)


@pytest.fixture(scope="session")
def linear_fit(linear):
    return fitted(PLAIN, linear, draws=1000)
