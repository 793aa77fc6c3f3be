import pytest

import stanbat as sb
from tests.fade.stress.cases import MIXED, STORED, mixed_test, rough


@pytest.fixture(scope="session")
def storage():
    return sb.datasets.simulated_storage()


@pytest.fixture(scope="session")
def stored(storage):
    return rough(STORED, storage)


@pytest.fixture(scope="session")
def mixed():
    return rough(MIXED, mixed_test())
