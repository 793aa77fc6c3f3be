"""Reading a cycler's export against `pandas.read_csv`, and how time and memory grow with its rows.

Each row is from a process of its own, in which the reader and pandas take seven turns. A time is
the least CPU time, and the ratio is the median over the turns, since a machine's pace drifts.
Memory is how far one run raises the peak.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Target, report

import stanbat as sb
from stanbat.io.cycler import charge_counters, signals, voltage_curves

ROWS, PER_CYCLE, RUNS = (100_000, 1_000_000), 1000, 7
MOST_RATIO, MOST_GROWTH, MOST_FOR_SIGNALS = 2, 12, 0.5


def cycling(rows):
    index = np.arange(rows)
    cycle, within = np.divmod(index, PER_CYCLE)
    share = within % (PER_CYCLE // 2) / (PER_CYCLE // 2)
    charging = within < PER_CYCLE // 2
    amps = 1.1 * (1 - 2e-4 * cycle)
    noise = np.random.default_rng(1).normal(0, 1e-4, (2, rows))
    return pd.DataFrame(
        {
            "row": index + 1,
            "seconds": 7.2 * index,
            "in_step": 3600 * share,
            "date": pd.Timestamp("2024-01-15") + pd.to_timedelta(7.2 * index // 1, "s"),
            "cycle": cycle + 1,
            "step": np.where(charging, 1, 2),
            "current": np.where(charging, amps, -amps) + noise[0],
            "voltage": np.where(charging, 3.2 + share, 4.0 - share) + noise[1],
            "charged": amps * np.where(charging, share, 1),
            "drawn": amps * np.where(charging, 0, share),
        }
    ).round({"seconds": 3, "in_step": 3, "current": 6, "voltage": 6, "charged": 6, "drawn": 6})


def arbin(t, path):
    columns = {
        "Data_Point": t["row"],
        "Test_Time(s)": t["seconds"],
        "Date_Time": t["date"],
        "Step_Time(s)": t["in_step"],
        "Step_Index": t["step"],
        "Cycle_Index": t["cycle"],
        "Current(A)": t["current"],
        "Voltage(V)": t["voltage"],
        "Charge_Capacity(Ah)": t["charged"],
        "Discharge_Capacity(Ah)": t["drawn"],
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return {}


def maccor(t, path):
    """Its times are spelt out, its current has no sign, and its counter starts again each step."""
    days = (t["seconds"] // 86400).astype(int).astype(str)
    spelt = days + "d " + t["date"].astype(str).str[11:]
    columns = {
        "Rec#": t["row"],
        "Cyc#": t["cycle"],
        "Step": t["step"],
        "TestTime": spelt,
        "StepTime": t["in_step"],
        "Amp-hr": np.where(t["step"] == 1, t["charged"], t["drawn"]),
        "Amps": t["current"].abs(),
        "Volts": t["voltage"],
        "State": np.where(t["step"] == 1, "C", "D"),
        "DPt Time": t["date"],
    }
    with path.open("w") as file:
        file.write("Today's Date 01/15/2024\n")
        pd.DataFrame(columns).to_csv(file, sep="\t", index=False)
    return {"sep": "\t", "skiprows": 1}


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def measure(reader, path, options):
    read, before = getattr(sb, reader), peak()
    rows = len(read(path))
    memory, times = peak() - before, []
    for _ in range(RUNS):
        for call in (lambda: read(path), lambda: pd.read_csv(path, **json.loads(options))):
            began = time.process_time()
            call()
            times.append(time.process_time() - began)
    print(
        json.dumps(
            {
                "rows out": rows,
                "CPU s": min(times[::2]),
                "pandas s": min(times[1::2]),
                "MiB": memory,
                "ratio": float(np.median(np.divide(times[::2], times[1::2]))),
            }
        )
    )


def signals_cost(path):
    """The CPU time that working out the signals adds, as a share of the rest of the reading."""
    spent, shares = [], []

    def timed(function):
        def call(*arguments):
            began = time.process_time()
            found = function(*arguments)
            spent.append(time.process_time() - began)
            return found

        return call

    steps = {signals: "of_cycles", charge_counters: "charged", voltage_curves: "attach"}
    for module, name in steps.items():
        setattr(module, name, timed(getattr(module, name)))
    for _ in range(RUNS):
        spent.clear()
        timed(sb.read_capacity)(path)
        shares.append(sum(spent[:-1]) / (spent[-1] - sum(spent[:-1])))
    print(np.median(shares))


def in_child(*arguments):
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main():
    found, added = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("arbin", "maccor"):
            for rows in ROWS:
                path = Path(folder, name)
                options = in_child("write", name, rows, path)
                for reader in ("read_capacity", "read_timeseries"):
                    found[name, reader, rows] = json.loads(
                        in_child("measure", reader, path, options)
                    )
                added[name, rows] = round(float(in_child("signals", path)), 2)
    table = pd.DataFrame(found).T
    small, large = (table.xs(rows, level=2) for rows in ROWS)
    growth = (large / small)[["CPU s", "MiB"]]
    print(table.round(2), f"\nFor ten times the rows:\n{growth.round(1)}\n", sep="\n")
    print(f"Added by signals: {added}\n")
    return [
        Target("Time over pandas.read_csv, at worst", MOST_RATIO, large["ratio"].max(), True),
        Target("Time for ten times the rows", MOST_GROWTH, growth["CPU s"].max(), True),
        Target("Memory for ten times the rows", MOST_GROWTH, growth["MiB"].max(), True),
        Target("Time that signals add to reading", MOST_FOR_SIGNALS, max(added.values()), True),
    ]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", name, rows, path]:
            print(
                json.dumps({"arbin": arbin, "maccor": maccor}[name](cycling(int(rows)), Path(path)))
            )
        case ["measure", *arguments]:
            measure(*arguments)
        case ["signals", path]:
            signals_cost(path)
        case _:
            report(main())
