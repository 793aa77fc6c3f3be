"""Cells that are unlike the rest of their lot."""

import numpy as np
import pytest
from scipy import stats

import stanbat as sb
from stanbat.fade.analyses.anomalies import _tails
from tests.fade.lots import fleet_of, gibbs, line, lot


def test_tail_areas_are_those_of_a_student_t_fitted_without_the_cell():
    scores = np.random.default_rng(0).normal(size=(1, 9, 3))
    trusted = np.arange(9) > 1
    for j, found in enumerate(_tails(scores, trusted)):
        others = scores[0, trusted & (np.arange(9) != j)]
        count, away = len(others), others - others.mean(axis=0)
        shape = (np.eye(3) + away.T @ away) * (1 + 1 / count) / (count + 1)
        off = scores[0, j] - others.mean(axis=0)
        assert found == pytest.approx(
            stats.f(3, count + 1).sf(off @ np.linalg.solve(shape, off) / 3)
        )


def test_planted_defects_are_found_and_do_not_hide_one_another():
    table = fleet_of(40, 3).astype({"cycle": float})
    table.loc[table["cell"].isin(["sim01", "sim02", "sim03"]), "cycle"] *= 0.55
    table.loc[table["cell"] == "sim04", "capacity"] *= 0.92
    table.loc[(table["cell"] == "sim05") & (table["cycle"] > 250), "capacity"] -= 0.025
    found = gibbs(sb.KneeFade(), table, 200).anomalies()
    assert set(found.index[:5]) == {f"sim0{j}" for j in range(1, 6)}
    assert found["flagged"].iloc[:5].all()
    assert found["flagged"].sum() <= 7  # at 1%, three false alarms in 35 are a 1 in 200 chance
    assert found.loc["sim04", "feature"] in ("initial", "first capacity")
    assert found.loc["sim04", "sds_off"] < 0


def test_screening_needs_a_lot():
    with pytest.raises(sb.StanbatError, match="at least 3"):
        gibbs(line(), lot(2, 2), 20).anomalies()
