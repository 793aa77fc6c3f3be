"""Thresholds and cycles, as a user gives them."""

import numpy as np
import pytest

import stanbat as sb
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.landmarks import Initial
from stanbat.lifetime.threshold import resolve_threshold
from stanbat.lifetime.units import Units


def initial(*capacities):
    return Initial(np.array(capacities), np.full(len(capacities), 0.01), np.ones(len(capacities)))


def test_cycles_are_taken_as_meant_or_refused():
    assert as_cycles([5, 1e30]).tolist() == [5, 1e30]
    assert as_cycles(np.array(500)).tolist() == [500]
    with pytest.raises(sb.StanbatError, match="must be finite numbers"):
        as_cycles("500")


@pytest.mark.parametrize(
    ("threshold", "nominal", "file_unit", "expected"),
    [
        ("80%", None, 1, [0.8, 0.96]),
        (" 80 % ", 1.1, 1, [0.88, 0.88]),
        (0.9, None, 1, [0.9, 0.9]),
        ("0.9", None, 1, [0.9, 0.9]),
        ("880 mAh", None, 1, [0.88, 0.88]),
        (880, None, 1e-3, [0.88, 0.88]),
        (0.88, None, 1e-3, [0.88, 0.88]),
        ("80%", 1100, 1e-3, [0.88, 0.88]),
    ],
)
def test_thresholds(threshold, nominal, file_unit, expected):
    found = resolve_threshold(threshold, nominal, initial(1.0, 1.2), Units(file_unit=file_unit))
    np.testing.assert_allclose(found.capacity, expected)


@pytest.mark.parametrize(
    ("threshold", "capacity", "file_unit"),
    [(80, 1.1, 1), (80, 1100, 1), (80, 1.1, 1e-3), (0.8, 50, 1)],
)
def test_a_percentage_without_its_sign_is_caught(threshold, capacity, file_unit):
    with pytest.raises(sb.StanbatError, match="write '80%'"):
        resolve_threshold(threshold, None, initial(capacity), Units(file_unit=file_unit))


@pytest.mark.parametrize("threshold", ["120%", "0.8%", "eighty", -1, 0, np.nan, True, None, "2 Ah"])
def test_impossible_thresholds_are_refused(threshold):
    with pytest.raises(sb.StanbatError, match="threshold"):
        resolve_threshold(threshold, None, initial(1.0), Units())


def test_a_share_of_a_share_is_the_share_itself():
    found = resolve_threshold("80%", None, initial(0.88, 0.7), Units(capacity="share"))
    assert (found.capacity.tolist(), found.sd, found.lowered) == ([0.8, 0.8], None, "76%")


def test_only_a_share_of_the_initial_capacity_is_in_doubt():
    rng = np.random.default_rng(1)
    own = resolve_threshold("80%", None, initial(1.0), Units()).draws(0, 4000, rng)
    assert own.std() == pytest.approx(0.008, rel=0.05)
    assert not resolve_threshold("80%", 1.1, initial(1.0), Units()).draws(0, 9, rng).std() > 1e-12


def test_energy_takes_a_threshold_in_energy():
    cells, units = initial(50_000.0), Units(capacity="mWh")
    for given in ("40 Wh", "0.04kWh", 40_000, "80%"):
        found = resolve_threshold(given, None, cells, units)
        assert found.capacity == pytest.approx(40_000)
        assert resolve_threshold(found.lowered, None, cells, units).capacity == pytest.approx(
            38_000
        )
    for given, other in (("4 Ah", units), ("40 Wh", Units(capacity="Ah"))):
        with pytest.raises(sb.StanbatError, match="cannot be set against"):
            resolve_threshold(given, None, cells, other)
