"""The four studies of Jacob and others, and a real Panasonic cell, for docs/circuits.md.

Given a path, it draws the impedance that a pulse implies beside the measured spectrum there.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from common import DATA
from scipy import optimize

import stanbat as sb

TRUTH = {"R0": 0.01, "R1": 0.2, "CPE1_Q": 3, "CPE2_Q": 400, "CPE1_alpha": 0.8, "CPE2_alpha": 0.5}
RANGES = dict(
    zip(TRUTH, [(0.005, 0.1), (0.05, 0.5), (1, 5), (300, 500), (0.4, 1), (0.4, 1)], strict=True)
)
QUIET = {"seed": 1, "progress": False}
CIRCUITS = ("R0-p(R1,CPE1)-CPE2", "R0-p(R1,CPE1)-p(R2,CPE2)")


def study(samples=930, amplitude=1, sigma_y=0.02, normal_prior=False):
    """Each parameter's posterior sd over that of the uniform prior."""
    priors = {name: sb.Uniform(*ends) for name, ends in RANGES.items()}
    priors |= {"sigma_x": sb.Fixed(0.002), "sigma_y": sb.Fixed(sigma_y)}
    model = sb.FractionalCircuit(ocv=0, priors=priors)
    data = model.simulate(
        sb.prbs(samples, amplitude=amplitude, seed=1), step=5e-4, params=TRUTH, seed=1
    )
    fit = model.fit(data, method="pmmh", **QUIET)
    drawn = np.array([fit.idata["posterior"][name].values.ravel() for name in TRUTH])
    low, high = np.array(list(RANGES.values())).T[..., None]
    # The paper's other prior is a Normal cut to the same ranges, so these draws need only weights.
    weights = np.exp(-8 * normal_prior * (((drawn - low) / (high - low) - 0.5) ** 2).sum(axis=0))
    sds = np.sqrt(np.diag(np.cov(drawn, aweights=weights)))
    row = dict(zip(TRUTH, sds / (high - low).ravel() * 12**0.5, strict=True))
    return row | {
        "mean R0": np.average(drawn[0], weights=weights),
        "particles": fit.settings["particles"],
        "ok": fit.diagnose().ok,
    }


def two_rc(pulse, known_ocv=False):
    """Least squares with the same timing, offset and slope. It gives a function that predicts."""

    def basis(table, logs):
        step, current = np.diff(table["time"]), table["current"].to_numpy()
        kept, states = np.exp(-step[:, None] / np.exp(logs)), np.zeros((len(table), 2))
        for k in range(len(step)):
            states[k + 1] = kept[k] * states[k] + (1 - kept[k]) * current[k]
        ocv = [np.ones(len(table)), np.append(0, np.cumsum(current[:-1] * step))]
        return np.column_stack([*(column * (not known_ocv) for column in ocv), current, states])

    def solved(logs):
        columns = basis(pulse, logs)
        weights = np.linalg.lstsq(columns, pulse["voltage"])[0]
        return columns @ weights - pulse["voltage"], weights

    tried = (
        optimize.least_squares(lambda x: solved(x)[0], np.log(start))
        for start in ([0.1, 10], [1, 100], [0.1, 100])
    )
    logs = min(tried, key=lambda found: found.cost).x
    weights, start = solved(logs)[1][1:], 0 if known_ocv else 1
    return lambda table: start * table["voltage"].iloc[0] + basis(table, logs)[:, 1:] @ weights


def pulses(picture):
    """The five pulses at half charge, each up to the next. The second is fitted."""
    record = sb.read_timeseries(DATA / "pulses" / "panasonic_hppc.csv")
    edges = [45410, 46620, 47835, 49045, 50255, 50335]
    parts = [record[record["time"].between(*ends)] for ends in itertools.pairwise(edges)]
    spectrum = sb.read_spectrum(DATA / "spectra" / "panasonic.csv").query(
        "spectrum == '3541_EIS00007'"
    )
    fits = {circuit: sb.FractionalCircuit(circuit).fit(parts[1], **QUIET) for circuit in CIRCUITS}
    models = {
        c: lambda t, f=f: f.predict(t, ocv=t["voltage"].iloc[0]).median("sample").values
        for c, f in fits.items()
    }
    errors = {
        name: {
            f"{-p['current'].min():.1f} A": 1000
            * np.sqrt(np.mean((predict(p) - p["voltage"]) ** 2))
            for p in parts
        }
        for name, predict in (models | {"Two RC, least squares": two_rc(parts[1])}).items()
    }
    print(f"\nRms voltage error in mV\n{pd.DataFrame(errors).T.round(2).to_string()}")
    for circuit, fit in fits.items():
        implied = fit.impedance(spectrum["frequency"]).mean("sample").values
        miss = pd.Series(
            np.abs(implied / (spectrum["z_real"] + 1j * spectrum["z_imag"]).to_numpy() - 1)
        )
        bands = miss.groupby(pd.cut(spectrum["frequency"].to_numpy(), [0, 0.2, 1000, 1e4])).max()
        print(
            f"{circuit}: converged {fit.diagnose().ok}; greatest miss of the spectrum by band: "
            f"{bands.round(3).to_dict()}"
        )
    if picture:
        fits[CIRCUITS[1]].plot(spectrum=spectrum).savefig(picture, dpi=90)


def main():
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    pulses(sys.argv[1] if len(sys.argv) > 1 else None)
    studies = {
        "Base": {},
        "635 samples": {"samples": 635},
        "1,890 samples": {"samples": 1890},
        "5 A": {"amplitude": 5},
        "Normal prior": {"normal_prior": True},
        "sigma_y 0.002": {"sigma_y": 0.002},
    }
    table = pd.DataFrame.from_dict(
        {name: study(**options) for name, options in studies.items()}, "index"
    )
    print(
        "\nPosterior sd over the uniform prior's, by "
        f"PMMH\n{table.to_string(float_format='{:.3g}'.format)}"
    )


if __name__ == "__main__":
    main()
