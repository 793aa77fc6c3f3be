"""A regeneration fit on an age that is not in cycles."""

import stanbat as sb


def test_a_saved_fit_keeps_its_units(tmp_path):
    table = sb.RegenerationWiener().simulate(seed=1)
    table = table.rename(columns={"cycle": "days", "capacity": "Energy (Wh)"})
    sb.RegenerationWiener().fit(table, draws=100, seed=1, progress=False).save(tmp_path / "a.nc")
    figure = sb.load(tmp_path / "a.nc").plot()
    assert (figure.axes[0].get_xlabel(), figure.get_supylabel()) == ("Age (days)", "Energy (Wh)")
