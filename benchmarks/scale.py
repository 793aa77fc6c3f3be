"""Time and memory against the size of the data, and the time to start. Each case is a new process.

With `--large [FOLDER]`, the default forecast of 10,000 cells instead, with its report.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from targets import Target, report

SHORT = {"warmup": 200, "draws": 200, "chains": 2, "seed": 1, "progress": False}


def fleet(cells, readings):
    """A third of the cells are still running."""
    import numpy as np

    import stanbat as sb

    cycles = np.linspace(1, 1000, readings)
    table = sb.KneeFade().simulate(cells, cycles, params={"life": 750, "life_sd": 0.12}, seed=1)
    young = table["cell"].str[3:].astype(int) % 3 == 0
    return table[~young | (table["cycle"] <= 500)]


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(method, cells, readings):
    import warnings

    import stanbat as sb

    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    options = SHORT | ({"engine": "embedded"} if method == "nuts" else {"thin": 1})
    sb.forecast(fleet(3, 10), method=method, **options | {"draws": 10, "warmup": 10})  # the imports
    table, began = fleet(cells, readings), time.process_time()
    sb.forecast(table, method=method, **options)
    return time.process_time() - began, megabytes()


def large(folder):
    import stanbat as sb

    table, began = fleet(10_000, 20), time.process_time()
    found = sb.forecast(table, seed=1)
    seconds = time.process_time() - began
    print(f"Forecast: {seconds:.0f} CPU s, {megabytes():,.0f} MB. {found.fit.diagnose()}")
    page = found.report(Path(folder) / "report.html")
    print(
        f"With its report: {time.process_time() - began:.0f} CPU s, "
        f"{megabytes():,.0f} MB. The page is {page.stat().st_size / 1e6:.1f} MB."
    )
    return [Target("GB for 10,000 cells, with the report", 4, megabytes() / 1024, True)]


def in_new_process(*case):
    command = [sys.executable, __file__, "--case", json.dumps(case)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def start_up():
    commands = {
        "import pandas": ["-c", "import pandas"],
        "import stanbat": ["-c", "import stanbat"],
        "stanbat --help": ["-m", "stanbat", "--help"],
    }
    times = {name: [] for name in commands}
    for _ in range(7):
        for name, arguments in commands.items():
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
            times[name].append(time.perf_counter() - began)
    base = statistics.median(times.pop("import pandas"))
    print(f"import pandas: {base:.2f} s")
    for name, seconds in times.items():
        middle = statistics.median(seconds)
        print(f"{name}: {middle:.2f} s")
        yield Target(f"{name}, over import pandas", 1.5, middle / base, True)


def growth():
    for method, cells in (("direct", 100), ("gibbs", 100), ("nuts", 20)):
        base = in_new_process(method, cells, 100)
        print(f"{method}, {cells} cells of 100 readings: {base[0]:.1f} CPU s, {base[1]:.0f} MB")
        for what, case in (("cells", (10 * cells, 100)), ("readings", (cells, 1000))):
            seconds, memory = in_new_process(method, *case)
            print(f"  ten times the {what}: {seconds:.1f} CPU s, {memory:.0f} MB")
            for cost, ratio in (("Time", seconds / base[0]), ("Memory", memory / base[1])):
                yield Target(f"{cost} for ten times the {what}, {method}", 12, ratio, True)


if __name__ == "__main__":
    if "--case" in sys.argv:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    elif "--large" in sys.argv:
        kept = sys.argv[2:]
        with tempfile.TemporaryDirectory() as scratch:
            report(large(kept[0] if kept else scratch))
    else:
        report([*start_up(), *growth()])
