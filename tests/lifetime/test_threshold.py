"""Thresholds and cycles, as a user gives them."""

import numpy as np
import pytest

import stanbat as sb
from stanbat.lifetime.arguments import as_cycles
from stanbat.lifetime.threshold import resolve_threshold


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
    found = resolve_threshold(threshold, nominal, np.array([1.0, 1.2]), file_unit)
    np.testing.assert_allclose(found.capacity, expected)


@pytest.mark.parametrize(
    ("threshold", "capacity", "file_unit"),
    [(80, 1.1, 1), (80, 1100, 1), (80, 1.1, 1e-3), (0.8, 50, 1)],
)
def test_a_percentage_without_its_sign_is_caught(threshold, capacity, file_unit):
    with pytest.raises(sb.StanbatError, match="write '80%'"):
        resolve_threshold(threshold, None, np.array([capacity]), file_unit)


@pytest.mark.parametrize("threshold", ["120%", "0.8%", "eighty", -1, 0, np.nan, True, None, "2 Ah"])
def test_impossible_thresholds_are_refused(threshold):
    with pytest.raises(sb.StanbatError, match="threshold"):
        resolve_threshold(threshold, None, np.array([1.0]))
