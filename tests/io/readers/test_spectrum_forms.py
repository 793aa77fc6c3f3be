"""The many ways in which one spectrum is written, and the checks on what is read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanbat as sb
from stanbat.io.readers.timeseries import read_either
from tests.io.cyclers import notes, saved

pytestmark = pytest.mark.filterwarnings("error::stanbat.DataWarning")

CASES = Path(__file__).parents[2] / "cases"
RIGHT = np.loadtxt(CASES / "zim-ohms.txt", skiprows=1)
F, RE, IM = RIGHT.T
MODULUS, PHASE = np.hypot(RE, IM), np.arctan2(IM, RE)
DEGREES = np.degrees(PHASE)


@pytest.fixture
def write(tmp_path):
    def write(header, *columns, gap=",", below="", encoding="utf-8"):
        rows = [gap.join(f"{value:.7g}" for value in row) for row in zip(*columns, strict=True)]
        return saved(tmp_path / "a.txt", "\n".join([header, *rows, below]), encoding)

    return write


def assert_right(table, scale=1):
    np.testing.assert_allclose(table.iloc[:, :3], RIGHT * [1, scale, scale], 1e-4)


def test_one_column_of_complex_numbers(tmp_path):
    table = pd.DataFrame({"f": F, "Z (mOhm)": 1000 * (RE + 1j * IM)})
    assert_right(sb.read_spectrum(table))
    assert_right(sb.read_spectrum(saved(tmp_path / "numpy.csv", table.to_csv(index=False))))
    rows = [f"{f},{re}{im:+}i" for f, re, im in RIGHT]
    assert_right(sb.read_spectrum(saved(tmp_path / "matlab.csv", "\n".join(["freq,Z", *rows]))))


@pytest.mark.parametrize(
    "name",
    [
        "zim-ohms.txt",
        "megaohm.csv",
        "frequency-millihertz.csv",
        "minus-real.csv",
        "count-line.P00",
        "versastudio.par",
        "eis-no-header.csv",
        "impedance-and-phase.txt",
        "ivium-z1-z2.txt",
    ],
)
def test_cases(name):
    table = read_either(CASES / name, None)
    assert table.iloc[0, 0] == pytest.approx(1e4)
    assert_right(table, 1e6 if name == "megaohm.csv" else 1)
    assert "sweep" not in table
    assert "Ω·cm²" not in notes(table)
    pd.testing.assert_frame_equal(sb.read_spectrum(table), table)


def test_an_impedance_by_area_is_a_warning_until_its_unit_is_given(write):
    path = CASES / "corrtest-ohm-cm2.txt"
    for source in (write("Freq,Zre (mΩ·cm²),Zim (mΩ cm^2)", F, 1e3 * RE, 1e3 * IM), path):
        with pytest.warns(sb.DataWarning, match="stays in Ω·cm²"):
            table = read_either(source, None)
        assert_right(table)
        pd.testing.assert_frame_equal(sb.read_spectrum(table), table)
    assert_right(sb.read_spectrum(path, units={"z_real": 0.5, "z_imag": 0.5}), 0.5)
    assert_right(sb.read_spectrum(path, units={"z_real": "ohm cm2", "z_imag": "ohm cm2"}))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("ω (rad/s),Re(Z)/kΩ,Im(-Z)/kΩ", (2 * np.pi * F, RE / 1e3, -IM / 1e3)),
        ("omega,Z\u2032,\u2212Z\u2033", (2 * np.pi * F, RE, -IM)),
        ("Frequency (Hz),Z (Ω),-Phase (°)", (F, MODULUS, -DEGREES)),
        ("f/kHz,|Z|/mOhm,theta/rad", (F / 1e3, 1e3 * MODULUS, PHASE)),
        ("FREQ(Hz),R(ohm),X(ohm)", (F, RE, IM)),
        ("Frequenz [Hz],Betrag [mOhm],Phase [Grad]", (F, 1e3 * MODULUS, DEGREES)),
        ("f,Z',Z'',|Z|,Phase", (F, RE, -IM, MODULUS, -DEGREES)),
        ("f,Zre,Zim\n34", (F, RE, IM)),
        ("# exported today", (F, RE, IM)),
        ("", (F, RE, -IM)),
    ],
)
def test_other_titles_and_units(write, header, columns):
    assert_right(sb.read_spectrum(write(header, *columns)))


@pytest.mark.parametrize("below", ["Points,34", "END\n0", "[Plot]\n" + "Colour=1\n" * 50])
def test_lines_under_the_table(write, below):
    table = sb.read_spectrum(write("f,Zre,Zim", F, RE, IM, below=below))
    assert_right(table)
    assert "Set aside" in notes(table)


def test_a_comment_mark_is_no_title(write):
    assert_right(sb.read_spectrum(write("# freq re im", F, RE, IM, gap=" ")))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("频率(Hz),实部(mΩ),虚部(mΩ)", "gbk"),
        ("頻率(Hz),實部(mΩ),虛部(mΩ)", "big5"),
        ("周波数(Hz),実部(mΩ),虚部(mΩ)", "cp932"),
        ("주파수(Hz),실수부(mΩ),허수부(mΩ)", "cp949"),
        ("Fréquence,Partie réelle (mohm),Partie imaginaire (mohm)", "cp1252"),
        *(("f,Z'(mΩ),Z''(mΩ)", page) for page in ("gbk", "big5", "cp932", "cp949", "cp1253")),
    ],
)
def test_a_code_page_is_known_by_its_titles(write, header, encoding):
    assert_right(sb.read_spectrum(write(header, F, 1e3 * RE, 1e3 * IM, encoding=encoding)))


@pytest.mark.parametrize(
    "columns",
    [
        (F, MODULUS, DEGREES),
        (F, MODULUS, PHASE),
        (F, -IM, RE),
        (RE, IM, F),
        (F, RE, IM, MODULUS),
        (np.arange(1.0, 35), RE, IM),
        (F[:4], RE[:4], IM[:4]),
    ],
)
def test_numbers_with_no_titles_are_not_guessed_at(write, columns):
    with pytest.raises(sb.StanbatError, match=r"columns=.*position"):
        sb.read_spectrum(write("", *columns))


def test_polar_columns_by_position(write):
    path, columns = write("", PHASE, MODULUS, F), {"frequency": 2, "modulus": 1, "phase": 0}
    with pytest.raises(sb.StanbatError, match=r"degrees or radians.*units="):
        sb.read_spectrum(path, columns=columns)
    assert_right(sb.read_spectrum(path, columns=columns, units={"phase": "rad"}))


@pytest.mark.parametrize(
    ("header", "columns", "message", "units"),
    [
        ("f,Z',Z''", (F, -RE, IM), "real part is negative", {"z_real": -1}),
        ("f,Z',-Z''", (F, RE, IM), "sign of .* looks wrong", {"z_imag": -1}),
        ("f,Z' (mΩ),Z''", (F, 1e3 * RE, 1e3 * IM), "has no unit", {"z_imag": "mΩ"}),
        (
            "f,Z',Z'',|Z|",
            (F, RE, 1e3 * IM, MODULUS),
            "the modulus in",
            {"z_imag": 1e-3, "z_real": 1},
        ),
        ("f,Z'/Ω,Z''/Ω,Phase", (F, RE, IM / 1e3, DEGREES), "the phase in", {"z_imag": "kohm"}),
    ],
)
def test_what_cannot_be_right_is_warned_of(write, header, columns, message, units):
    path = write(header, *columns)
    with pytest.warns(sb.DataWarning, match=f"{message}.*units="):
        sb.read_spectrum(path)
    assert_right(sb.read_spectrum(path, units=units))


def test_an_inductive_spectrum_keeps_its_sign(write):
    table = sb.read_spectrum(write("f,Z',Z''", F[:7], RE[:7], IM[:7]))
    np.testing.assert_allclose(table, RIGHT[:7])


@pytest.mark.parametrize(
    "header", ["f,Z' (Ω·cm),Z'' (Ω·cm)", "f (rpm),Z',Z''", "f,Z' (Ω·cm²),Z'' (Ω)", "f,zre,zimohm"]
)
def test_units_that_are_asked_for(write, header):
    with pytest.raises(sb.StanbatError, match="units="):
        sb.read_spectrum(write(header, F, RE, IM))
