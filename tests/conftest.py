import importlib.util
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

import stanbat as sb
from tests.helpers import HOSTILE, quick_fit

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

if built := os.environ.get("STANBAT_KERNELS"):  # another build of them, from `make sanitize`
    spec = importlib.util.spec_from_file_location("stanbat.native._kernels", built)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])

DATA = Path(os.environ.get("STANBAT_DATA") or Path(__file__).parents[2] / "shared" / "data")


@pytest.fixture(scope="session")
def real():
    """The path of a real file, by name."""
    if not (DATA / "capacity").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"The real data are not at {DATA}. Set STANBAT_DATA.")
    return lambda name, kind="capacity": DATA / kind / f"{name}.csv"


@pytest.fixture(scope="session")
def fleet():
    """Three cells past 80% and two well short of it."""
    table = sb.datasets.simulated_fleet()
    return table[table["cell"].str[-2:].isin(["01", "02", "03", "09", "11"])]


@pytest.fixture(scope="session")
def fit(fleet):
    return quick_fit(sb.KneeFade(), fleet, method="gibbs", draws=1000, warmup=300, thin=1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def hostile(fleet):
    return fleet.assign(
        cell=fleet["cell"].map(dict(zip(fleet["cell"].unique(), HOSTILE, strict=True)))
    )
