"""The spelling of numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stanbat as sb
from stanbat.io.columns.numbers import to_numbers
from tests.io.cyclers import (
    notes,
    saved,
)


def test_a_mark_in_doubt_is_asked_about_or_noted(tmp_path):
    path = saved(tmp_path / "a.csv", "cycle;capacity (mAh)\n1;1,100\n2;1,050\n")
    with pytest.raises(sb.StanbatError, match=r"line 2.*decimal="):
        sb.read_capacity(path)
    assert sb.read_capacity(path, decimal=",")["capacity"][0] == pytest.approx(0.0011)
    assert sb.read_capacity(path, decimal=".")["capacity"][0] == pytest.approx(1.1)
    assert "decimal=','" in notes(sb.read_capacity(saved(path, "cycle;capacity (mAh)\n1;1.100\n")))
    crossing = sb.read_capacity(saved(path, "cycle;capacity (mAh)\n1;1.002\n2;998\n"))
    np.testing.assert_allclose(crossing["capacity"], [1.002, 0.998])


@given(st.lists(st.text("0123456789.,- e'", max_size=7), min_size=1, max_size=4))
def test_any_text_is_a_number_with_its_own_digits_or_an_error(values):
    try:
        numbers = to_numbers(pd.Series(values))
    except sb.StanbatError as error:
        assert "row" in str(error)  # noqa: PT017
        return
    for value, number in zip(values, numbers, strict=True):
        digits = "".join(filter(str.isdigit, value))
        assert np.isnan(number) == (not digits)
        if digits and "e" not in value:
            assert f"{abs(number):.7f}".replace(".", "").strip("0") == digits.strip("0")
