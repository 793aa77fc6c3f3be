"""Draws in which chosen quantities do not mix, and what a fit and its forecast say of them."""

import numpy as np
import pytest

import stanbat as sb
from tests.helpers import no_pictures, quick_fit


@pytest.fixture(scope="module")
def sound():
    model = sb.PolynomialFade(1)
    cells = model.simulate(4, range(0, 300, 10), seed=1)
    fit = quick_fit(model, cells, method="gibbs", draws=1000, warmup=500)
    assert fit.diagnose().ok
    return fit


def spoilt(fit, name, **where):
    """With one chain moved by several sds."""
    idata = fit.idata.copy(deep=True)
    draws = idata["posterior"][name]
    draws.loc[{"chain": 0, **where}] += 5 * float(draws.sel(where).std())
    return type(fit)(fit.model, idata, fit._result.record)


def said(fit, threshold):
    return " ".join(note for note in fit.forecast(threshold).notes if note.startswith("The lives"))


def test_the_cells_that_did_not_mix_are_named_and_their_lives_judged(sound):
    capacity = sound.data.groupby("cell")["capacity"].min()
    lowest, highest = capacity.idxmin(), capacity.idxmax()
    slope = sound._result.specification.varying[1].name
    assert not said(sound, "70%")

    fit = spoilt(sound, slope, cell=lowest)
    named = f"1 of the 4 cells: {lowest}. The population's quantities passed."
    assert named in fit.diagnose().problems[-1]
    assert f"fail on R-hat or ESS for 1 of 4 running cells, {lowest} (" in said(fit, "70%")
    assert "no sign of being affected" in said(fit, float(np.mean(capacity[[lowest, highest]])))
    assert "every cell has ended" in said(fit, float(capacity.max()) + 0.01)
    assert "quantities failed too: noise_sd" in spoilt(fit, "noise_sd").diagnose().problems[-1]
    assert not any("cells" in problem for problem in spoilt(sound, "noise_sd").diagnose().problems)


def test_lives_that_come_from_the_records_are_not_affected(sound):
    fit = quick_fit(sb.PolynomialFade(1, peers=True), sound.data, method="gibbs", draws=20)
    assert "forecast from the records, not the chains" in said(fit, "70%")


@no_pictures()
def test_the_warning_agrees_with_the_note_on_the_lives(sound, tmp_path):
    capacity = sound.data.groupby("cell")["capacity"].min()
    fit = spoilt(sound, sound._result.specification.varying[1].name, cell=capacity.idxmin())
    between = float(capacity.max() + capacity.min()) / 2
    for threshold, affected in (("70%", True), (between, False)):
        forecast = fit.forecast(threshold)
        for shown in (str(forecast), forecast.report(tmp_path / "report.html").read_text()):
            words = " ".join(shown.split())
            assert ("do not rely on this forecast" in words) == affected
            assert ("The lives appear unaffected" in words) != affected
