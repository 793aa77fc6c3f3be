"""Each instrument's export."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stanbat as sb
from stanbat.io.files import delimited
from tests.io.cyclers import (
    FADING,
    PLAIN,
    RECORD,
    WRITERS,
    notes,
    saved,
)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_every_format_gives_the_same_cell(tmp_path, monkeypatch, write, long):
    monkeypatch.setattr(delimited, "LONG_RECORD", 0 if long else 2**30)
    path = saved(tmp_path / "export.dat", write(RECORD))
    table = sb.read_capacity(path)
    assert WRITERS[write] in notes(table)
    assert table[["cycle", "flag"]].to_numpy().tolist() == [[n, ""] for n in range(1, 7)]
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)
    starts = RECORD.groupby("cycle")["date"].first().to_numpy()
    assert (table["start_time"] - starts).abs().max() <= pd.Timedelta(seconds=1)
    for found in (sb.read_timeseries(path), sb.read_curves(path)):
        for name in ("time", "current", "voltage"):
            np.testing.assert_allclose(found[name], RECORD[name], atol=2e-3)
    np.testing.assert_array_equal(found["cycle"], RECORD["cycle"])


@settings(max_examples=40)
@given(st.sampled_from(list(WRITERS)), st.data())
def test_a_damaged_export_gives_a_table_or_a_clear_error(tmp_path_factory, write, data):
    whole = write(RECORD[:240:4]).encode()
    start = data.draw(st.integers(0, len(whole)))
    junk = data.draw(st.sampled_from([b"", b"\n", b",", b"\t", b'"', b"-", b"x", b"\xff", b"e99"]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    saved(path, whole[:start] + junk + whole[start + data.draw(st.integers(0, 300)) :])
    for read in (sb.read_capacity, sb.read_timeseries):
        try:
            assert len(read(path)) >= 1
        except sb.StanbatError as error:
            assert len(str(error)) > 20  # noqa: PT017


def test_a_table_of_records_is_not_maccors_and_in_minutes():
    given = PLAIN.assign(cycle=RECORD["cycle"], record=RECORD.index)
    table = sb.read_capacity(given.rename(columns={"time": "Test Time"}))
    np.testing.assert_allclose(table["capacity"], FADING, rtol=1e-4)
