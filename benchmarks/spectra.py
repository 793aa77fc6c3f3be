"""Posteriors for real spectra beside impedance.py's least squares, on one core.

With --survey it asks instead whether "auto" converges on every spectrum, and how closely it fits
some of them beside the best of ten fits by impedance.py. With --drive-cycle it predicts US06.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from circuit_studies import two_rc
from common import DATA
from targets import Target, report
from threadpoolctl import threadpool_limits

import stanbat as sb
from stanbat.circuit.specification.topology import parse

try:
    from impedance.models.circuits.fitting import circuit_fit, wrapCircuit
except ImportError:
    circuit_fit = None

CIRCUIT = "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3"
QUIET = {"seed": 1, "progress": False, "cores": 1}
SETS = {
    "denso_ageing.csv.gz": ["cell", "days", "temperature_c"],
    "zhang_ageing.csv.gz": ["cell", "cycle"],
    "panasonic.csv": ["spectrum"],
}


def spectra(each=None):
    """Evenly spaced in each file, or all."""
    for name, by in SETS.items():
        tables = [own for _, own in sb.read_spectrum(DATA / "spectra" / name).groupby(by)]
        count = each or len(tables)
        for at in ((np.arange(count) + 0.5) * len(tables) / count).astype(int):
            yield name.split("_")[0].removesuffix(".csv"), tables[at]


def timed(work, *given, **options):
    began = time.process_time()
    return work(*given, **options), time.process_time() - began


def parts(table):
    return table["frequency"].to_numpy(), (table["z_real"] + 1j * table["z_imag"]).to_numpy()


def fair_guess(circuit, table, rng=None):
    """What one reads off the plot: the intercept, the leads, even arcs, and a slow tail.

    With `rng`, the arcs are anywhere in the sweep.
    """
    (frequency, z), guess = parts(table), {}
    topology, fastest = parse(circuit), 1 / (2 * np.pi * frequency.max())
    slowest, size = 1 / (2 * np.pi * frequency.min()), np.ptp(z.real) / (len(topology.arcs) + 1)
    count = len(topology.arcs)
    shares = np.sort(rng.uniform(size=count)) if rng else np.arange(1, count + 1) / (count + 2)
    times = dict(zip(topology.arcs, fastest * (slowest / fastest) ** shares, strict=True))
    lead = max(z.imag.max(), size / 20)
    for part in topology.parts:
        for element in part.elements:
            if part.letters_used & {"L", "La"}:
                scale = lead, fastest
            elif part.shape == "R":
                scale = z.real.min(), 1
            else:
                scale = size, slowest if element.letters[0] == "W" else times.get(part, slowest)
            guess |= zip(element.names, element.kind.usual(*scale), strict=True)
    written = sorted(topology.elements, key=lambda element: circuit.index(element.name))
    return {name: guess[name] for element in written for name in element.names}


def least_squares(circuit, table, guess, **options):
    """The rms relative error that impedance.py reaches."""
    frequency, z = parts(table)
    try:
        found = circuit_fit(
            frequency, z, circuit, list(guess.values()), weight_by_modulus=True, **options
        )[0]
    except (RuntimeError, ValueError):
        return np.inf
    real, imaginary = wrapCircuit(circuit, {})(frequency, *found).reshape(2, -1)
    return rms(real + 1j * imaginary, z)


def rms(fitted, z):
    return float(np.sqrt(np.mean(np.abs(fitted / z - 1) ** 2)))


def miss(fit, table):
    """Of the posterior's mean impedance."""
    return rms(fit.predict().mean("sample").values, parts(table)[1])


def miss_of_medians(fit, table):
    """Of the circuit that has each parameter's median, as one would copy it from a table."""
    drawn = fit.idata["posterior"].to_dataset()
    medians = {name: float(np.median(own)) for name, own in drawn.items()}
    frequency, z = parts(table)
    return rms(parse(fit.model.circuit).impedance(medians, frequency), z)


def speed():
    rows, given, auto = [], sb.FractionalCircuit(CIRCUIT), sb.FractionalCircuit("auto")
    for name, table in spectra(6):
        (fit, seconds), (best, auto_seconds) = (timed(m.fit, table, **QUIET) for m in (given, auto))
        row = {"data": name, "posterior": seconds, "converged": fit.diagnose().ok}
        row |= {"auto": auto_seconds, "auto converged": best.diagnose().ok}
        if circuit_fit:
            error, row["impedance.py"] = timed(
                least_squares, CIRCUIT, table, fair_guess(CIRCUIT, table), maxfev=1000
            )
            row["error over impedance.py's"] = miss(fit, table) / error
        rows.append(row)
    found = pd.DataFrame(rows)
    print(f"\nCPU seconds for {CIRCUIT}, and for auto\n{found.round(2).to_string()}")
    usual = found.loc[found["converged"], "posterior"].median()
    peer = found["impedance.py"].median() if circuit_fit else np.nan
    note = "" if circuit_fit else "impedance.py is not installed"
    return [
        Target("Median posterior, over an impedance.py fit", 1, usual / peer, True, note),
        Target("Slowest posterior, over the median", 10, found["posterior"].max() / usual, True),
        Target(
            "Median auto, over an impedance.py fit", 10, found["auto"].median() / peer, True, note
        ),
    ]


def best_of_ten(circuit, table):
    """From the fair guess, and from nine that are scattered about it.

    Its steps are made relative. By default it stalls where an inductance is near 1e-8 H.
    """
    guess, rng = fair_guess(circuit, table), np.random.default_rng(0)
    starts = [guess] + [
        {
            n: v if "alpha" in n else v * np.exp(0.5 * rng.normal())
            for n, v in fair_guess(circuit, table, rng).items()
        }
        for _ in range(9)
    ]
    care = {"diff_step": 1e-7, "ftol": 1e-4, "maxfev": 300}
    return min(least_squares(circuit, table, s, x_scale=[*s.values()], **care) for s in starts)


def survey(each, compared):
    rows, marked = [], {(name, table.index[0]) for name, table in spectra(compared)}
    for at, (name, table) in enumerate(spectra(each)):
        fit, seconds = timed(sb.FractionalCircuit("auto").fit, table, **QUIET)
        row = {"data": name, "converged": fit.diagnose().ok, "seconds": seconds}
        row |= {
            "gave way": fit.candidates()["outcome"].iloc[0] != "chosen",
            "error": miss(fit, table),
        }
        row["medians over mean"] = miss_of_medians(fit, table) / row["error"]
        row["fails KK"] = fit.kramers_kronig().attrs["verdict"] == "fails"
        if compared and (name, table.index[0]) in marked:
            row["ratio"] = row["error"] / best_of_ten(fit.model.circuit, table)
        rows.append(row)
        print(at, fit.model.circuit, row, flush=True)
    ways = {"converged": ["size", "sum"], "gave way": "sum", "fails KK": "sum"}
    ways |= {"seconds": ["median", "max"], "error": "median"}
    ways |= {"medians over mean": ["median", "max"]}
    ways |= {"ratio": ["count", "median", "max"]} if any("ratio" in row for row in rows) else {}
    print(pd.DataFrame(rows).groupby("data").agg(ways).round(4).to_string())


def drive_cycle():
    """The table is the C/20 discharge. The whole current is applied, and its second half scored."""
    record = sb.read_timeseries(DATA / "pulses" / "panasonic_us06.csv")
    slow = sb.read_timeseries(DATA / "pulses" / "panasonic_c20_ocv.csv")
    table = slow.assign(charge=slow["charge"] - slow["charge"].iloc[0]).query("current < -0.01")
    half, volts = len(record) // 2, record["voltage"].to_numpy()
    rest = np.interp(record["charge"], table["charge"][::-1], table["voltage"][::-1])
    less = record.assign(voltage=volts - rest)
    error = two_rc(less[:half], known_ocv=True)(less) - less["voltage"]
    print(f"Two RC, least squares: {1000 * np.sqrt(np.mean(error[half:] ** 2)):.1f} mV")
    for name, ocv in (("table", table[["charge", "voltage"]]), ("auto", "auto")):
        fit, seconds = timed(sb.FractionalCircuit(ocv=ocv).fit, record[:half], **QUIET)
        error = fit.predict(record, draws=100).median("sample").values - volts
        low, high = np.quantile(fit.predict(record, draws=200, noise=True), [0.05, 0.95], axis=0)
        for part, rows in (("fitted", slice(half)), ("predicted", slice(half, None))):
            inside = ((low < volts) & (volts < high))[rows].mean()
            size = 1000 * np.sqrt(np.mean(error[rows] ** 2))
            print(f"ocv {name}, {part}: {size:.1f} mV, {inside:.0%} in the 90% band")
        print(f"{seconds:.0f} CPU s. {fit.diagnose()}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--survey", action="store_true")
    parser.add_argument("--each", type=int, help="spectra of each file; by default all")
    parser.add_argument("--compared", type=int, default=6, help="of each file, for impedance.py")
    parser.add_argument("--drive-cycle", action="store_true")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if asked.survey:
            survey(asked.each, asked.compared)
        elif asked.drive_cycle:
            drive_cycle()
        else:
            report(speed())
