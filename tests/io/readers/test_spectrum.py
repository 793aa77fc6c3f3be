"""Impedance spectra."""

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.cli import main
from tests.io.cyclers import (
    notes,
    saved,
)

GAMRY = (
    "EXPLAIN\nTAG\tEISPOT\nOCVCURVE\tTABLE\t1\n\tPt\tT\tVf\n\t#\ts\tV\n\t0\t1\t3\nZCURVE\tTABLE\n"
    "\tPt\tFreq\tZreal\tZimag\n\t#\tHz\tohm\tohm\n\t0\t100\t0,02\t0,001\n\t1\t1\t0,03\t-0,004\n"
    "EXPERIMENTABORTED\tTOGGLE\tT\n"
)
SPECTRA = {
    "Gamry": GAMRY,
    "ZPlot": '"ZPlotW Data File"\n2\n"Freq (Hz)  Ampl Bias  Z\'(a)  Z\'\'(b)"\n'
    "100, 1, 0, 0.02, 0.001\n1, 1, 0, 0.03, -0.004\n",
    "BioLogic": "EC-Lab ASCII FILE\n\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\n"
    "0\t0\t0\n100\t0.02\t-0.001\n1\t0.03\t0.004\n",
    "Digatron": "Cells; 1\n\nStep;Zreal1;Zimg1;ActFreq\n"
    ";[EIS];[EIS];[EIS]\n1;20;1;100\n1;30;-4;1\n",
    "a table": "f,|Z| (mΩ),phase (deg)\n100,20.024984,2.862405\n1,30.265492,-7.594643\n",
}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(tmp_path, name):
    table = sb.read_spectrum(saved(tmp_path / "a", SPECTRA[name]))
    np.testing.assert_allclose(table.iloc[:, :3], [[100, 0.02, 0.001], [1, 0.03, -0.004]], 1e-6)
    assert name in notes(table)
    pd.testing.assert_frame_equal(sb.read_spectrum(table[:1]), table[:1])


def test_several_spectra_are_numbered(tmp_path, capsys):
    paths = [saved(tmp_path / name, GAMRY) for name in "ab"]
    assert sb.read_spectrum(paths)["sweep"].tolist() == [1, 1, 2, 2]
    own = [saved(path, "frequency,z_real,z_imag,sweep\n1,1,-1,1\n") for path in paths]
    assert sb.read_spectrum(own)["sweep"].tolist() == [1, 2]
    with pytest.raises(SystemExit):
        main(["circuit", str(tmp_path), "--sweep", "3"])
    assert "no sweep 3" in capsys.readouterr().err
