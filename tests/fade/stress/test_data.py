import numpy as np
import pytest

import stanbat as sb
from stanbat.fade.stress.model import read_by
from tests.fade.stress.cases import HOT, MIXED, STORED, mixed_test, stepped


@pytest.mark.parametrize(
    ("stresses", "change", "message"),
    [
        (
            [HOT, "soc"],
            lambda t: t[t["cell"].str.contains("25C-20%|55C-60%")],
            "Too few conditions",
        ),
        ([HOT, "soc"], lambda t: t.query("soc == 1"), "'soc' never varies"),
        (["arrhenius(t_k)"], lambda t: t.rename(columns={"temperature_c": "t_k"}), "looks like °C"),
        ([HOT], lambda t: t.assign(temperature_c=t["temperature_c"] + 273), "looks like kelvin"),
        (["soc"], lambda t: t.assign(soc=t["soc"].mask(t.index < 10)), "no value for 25C-20%-a"),
        (["sock"], lambda t: t, "Did you mean 'soc'"),
    ],
)
def test_a_test_that_cannot_be_fitted_says_why(stresses, change, message, storage):
    with pytest.raises(sb.StanbatError, match=message):
        sb.StressFade(stresses).fit(change(storage))


def test_stresses_that_change_together_are_a_warning(storage):
    tied = storage.assign(soc=storage["temperature_c"] / 60)
    notes = " ".join(read_by(STORED, tied).test.notes)
    assert "Warning: The test cannot part the effects of temperature_c and soc" in notes
    assert "Warning" not in " ".join(read_by(STORED, storage).test.notes)


def test_a_measured_stress_makes_no_new_conditions_and_a_step_is_kept(storage):
    noise = np.random.default_rng(1).normal(0, 0.2, len(storage))
    trial = read_by(
        STORED, storage.assign(temperature_c=storage["temperature_c"] + noise)
    ).test.trial
    assert (trial.conditions, trial.steady) == (12, True)
    trial = read_by(STORED, stepped(storage)).test.trial
    ages, hot = trial.age[:, 0], trial.stress[:, 0, 0]
    assert 90 in ages
    np.testing.assert_array_equal(hot, np.where(ages > 90, 35, 25))


def test_the_parts_follow_the_columns_and_the_cells():
    table = mixed_test()

    def parts(rows):
        return [(part.name, part.unit) for part in read_by(MIXED, rows).test.layout.parts]

    assert parts(table) == [("storage", "days"), ("cycling", "equivalent cycles")]
    assert parts(table.dropna(subset="dod")) == [("cycling", "equivalent cycles")]
    assert parts(table.dropna(subset="dod").drop(columns="efc")) == [("cycling", "days")]


def test_a_first_gain_is_fitted(real):
    trial = read_by(sb.StressFade("soc"), real("geisbauer_calendar", "storage")).test.trial
    assert not trial.age[0].any()
    assert trial.loss.min() < -0.02
