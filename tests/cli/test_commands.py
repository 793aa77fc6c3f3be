import csv
import signal
import subprocess
import sys
from unittest import mock

import pytest

import stanbat as sb
from stanbat.cli import main
from tests.helpers import HOSTILE, hear_ctrl_c, no_pictures


@no_pictures()
@mock.patch.multiple("stanbat.stan.nuts", WARMUP=50, DRAWS=20)
@mock.patch("stanbat.core.reruns.LIMIT", 0)
def test_forecast_command(hostile, tmp_path, capsys):
    hostile.to_csv(tmp_path / "my cells.csv", index=False)
    outputs = {"-o": "r.html", "--table": "t.csv", "--save": "f.nc"}
    arguments = [part for flag, name in outputs.items() for part in (flag, str(tmp_path / name))]
    main(
        [
            "forecast",
            str(tmp_path / "my cells.csv"),
            "--seed",
            "1",
            "--engine",
            "embedded",
            *arguments,
        ]
    )
    out, err = capsys.readouterr()
    assert "Sampling" in err
    assert "Cycles left" in out
    assert "\x1b" not in out
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["cell"] for row in rows] == [
        *HOSTILE[:2],
        "'=SUM(A1)",
        HOSTILE[3],
        "'" + HOSTILE[4],
    ]
    again = sb.load(tmp_path / "f.nc").forecast("80%").summary()
    assert [float(row["eol_median"]) for row in rows] == again["eol_median"].tolist()
    assert "my cells.csv" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "No such file"),
        (["cells.csv", "--threshold", "80"], "write '80%'"),
        (["cells.csv", "--model", "cubic"], "Valid: default, knee"),
        (["cells.csv", "--column", "capacity=Q"], "no column 'Q'"),
        (["cells.csv", "--column", "Q"], "ROLE=NAME"),
        (["cells.csv", "--table", "cells.csv"], "is the input"),
        (["cells.csv", "-o", "absent/r.html"], "no folder"),
        (["cells.csv", "--seed", "x"], "not a valid integer"),
    ],
)
def test_errors_are_one_message_before_any_sampling(
    fleet, tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    fleet.to_csv("cells.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(["forecast", *arguments])
    err = capsys.readouterr().err
    assert stop.value.code == 2
    assert message in err
    assert "Sampling" not in err


def test_ctrl_c_stops_the_command_cleanly(tmp_path):
    command = [sys.executable, "-m", "stanbat", "demo", "--engine", "embedded", "-o", "r.html"]
    command += ["--model", "polynomial"]  # the soonest to start sampling
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        next(line for line in process.stderr if "Sampling" in line and "  0%" not in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert not list(tmp_path.iterdir())


@pytest.fixture
def given_to(monkeypatch):
    """The data with which a command would fit a model."""

    class Stop(Exception):
        pass

    def stop(self, data, **options):
        raise Stop(data)

    def run(model, *arguments):
        monkeypatch.setattr(model, "fit", stop)
        with pytest.raises(Stop) as stopped:
            main(list(map(str, arguments)))
        return stopped.value.args[0]

    return run


PULSE = "time,current,voltage,charge\n0,0,4,0\n1,1,3.9,0.1\n2,1,3.8,0.2\n"


def test_circuit_cuts_a_record_and_reverses_its_charge_with_its_current(tmp_path, given_to):
    (path := tmp_path / "a.csv").write_text(PULSE)
    table = given_to(sb.FractionalCircuit, "circuit", path, "--from", 1, "--reverse-current")
    assert table.to_numpy().tolist() == [[1, -1, 3.9, -0.1], [2, -1, 3.8, -0.2]]
    assert "from 1 to 2 s" in table.attrs["stanbat"]["notes"][-1]


@pytest.mark.parametrize(
    ("content", "option", "message"),
    [
        (PULSE, "--from", "runs from 0 to 2 s"),
        (PULSE, "--sweep", "has no sweeps"),
        ("frequency,z_real,z_imag\n1,1,-1\n", "--to", "is a spectrum"),
    ],
)
def test_circuit_refuses_an_option_that_does_not_apply(tmp_path, capsys, content, option, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(SystemExit):
        main(["circuit", str(tmp_path / "a.csv"), option, "9"])
    assert message in capsys.readouterr().err


def test_discover_takes_the_files_of_a_folder_as_trajectories(tmp_path, given_to):
    for name, text in {"a.csv": PULSE, "b.csv": PULSE, "README": "Two runs"}.items():
        (tmp_path / name).write_text(text)
    tables = given_to(sb.SparseDynamics, "discover", tmp_path)
    assert [table.attrs["stanbat"]["source"] for table in tables] == ["a.csv", "b.csv"]
