"""The three case studies of Champneys and Rogers beside pysindy's ensemble, and a fleet's fade law.

With `--pictures`, it draws those of docs/equations.md again.
"""

import sys
from pathlib import Path

import ensemble
import numpy as np
import pandas as pd
from common import DATA
from PIL import Image
from threadpoolctl import threadpool_limits

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.dynamics.analyses.integration import InitialValueProblem, integrate

RUN = {"seed": 1, "progress": False}
MODELS, MODELS_A_SEED, SEEDS = 1000, 100, 20
LORENZ = {
    "paper, flat": sb.SparseDynamics.paper(),
    "paper, geometric": sb.SparseDynamics.paper(model_prior="geometric"),
    "defaults": sb.SparseDynamics(),
}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='%.3g')}", flush=True)


def picture(name, fit, *arguments, **options):
    if "--pictures" in sys.argv:
        path = Path(__file__).parents[1] / "docs" / f"equations-{name}.png"
        fit.plot(*arguments, **options).savefig(path, dpi=80)
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)


def paths(coefficients, terms, initial, times):
    """Any method's `[draw, term, equation]`, integrated alike."""

    def rates(states, draws):
        return np.einsum("dts,td->sd", coefficients[draws], terms(states))

    problem = InitialValueProblem(times[0], np.array(initial), times, [])
    return integrate(problem, rates, np.abs(terms.ranges).max(axis=1), len(coefficients))[0]


def legendre():
    model = sb.SparseRegression.paper(library="legendre", degree=9)
    truth = [0.549, 0, 0.603, 0.545, 0.424, 0.006, 0, 0, 0, 0.004]
    params = dict(zip(["1", *(f"P{k}(x)" for k in range(1, 10))], truth, strict=True))
    found = {"truth": truth}
    for rows in (1000, 200_000, 50_000):
        x, shares = pd.DataFrame({"x": np.linspace(-1, 1, rows)}), []
        for seed in range(SEEDS):
            fit = model.fit(table := model.simulate(x, params=params, seed=seed), **RUN)
            shares.append(fit.inclusion()["y"])
        found[f"{rows:,} rows, mean of {SEEDS}"] = sum(shares) / SEEDS
    found["median"] = np.median(result_of(fit).draws[..., 0], axis=0)
    theirs = ensemble.on_columns(
        result_of(fit).specification.terms(table[["x"]].values.T).T,
        table[["y"]].values,
        0.1,
        MODELS,
    )
    show("Legendre", pd.DataFrame(found | {"ensemble": (theirs[..., 0] != 0).mean(axis=0)}).T)
    picture("legendre", fit)


def lynx_and_hare():
    table = pd.read_csv(DATA / "dynamics" / "lynx_hare.csv")[["year", "hare", "lynx"]]
    model = sb.SparseDynamics.paper(scale="rms", derivative="finite_difference")
    fit, states = model.fit(table, **RUN), table.values[:, 1:]
    terms = result_of(fit).specification.terms
    columns, rates = terms(states.T).T, np.gradient(states, axis=0, edge_order=2)
    across, down = (np.sqrt((a**2).mean(axis=0)) for a in (columns, rates))
    theirs = (
        ensemble.on_columns(columns / across, rates / down, 0.19, MODELS) * down / across[:, None]
    )
    shares = {
        "paper": fit.inclusion(),
        "defaults": sb.SparseDynamics().fit(table, **RUN).inclusion(),
    }
    shares["ensemble"] = 0 * fit.inclusion() + (theirs != 0).mean(axis=0)
    show("Lynx and hare", pd.concat(shares, axis=1).T.round(3))
    for name, draws in {"paper": result_of(fit).thinned(MODELS)[0], "ensemble": theirs}.items():
        found = paths(draws, terms, states[0], np.arange(1900.0, 1941))
        errors = np.nan_to_num(
            np.sqrt(((found[:, :21] - states) ** 2).mean(axis=(1, 2))), nan=np.inf
        )
        lost = np.isnan(found[:, -1, 0]).sum()
        print(f"{name}: median rms error {np.median(errors):.3g}; {lost} of {MODELS} lost by 1940")
    picture("lynx-hare", fit)
    picture("lynx-hare-forecast", fit, "trajectories", times=np.linspace(1900, 1940, 400))


def lorenz_tables():
    table, times, start = sb.datasets.simulated_lorenz(), np.arange(1500) / 100, [-8, 7, 27]
    fits = {name: model.fit(table, **RUN) for name, model in LORENZ.items()}
    draws = {name: result_of(fit).thinned(MODELS)[0] for name, fit in fits.items()}
    draws["ensemble"] = ensemble.on_lorenz(table, MODELS)
    result = result_of(fits["defaults"])
    truth, terms = np.array(result.record["truth"]), result.specification.terms
    exact, names = paths(truth[None], terms, start, times[:1000]), terms.names
    first, second = {}, {}
    for name, found in draws.items():
        first[name] = {
            f"{'xyz'[e]}: {names[t]}": f"{(c != 0).mean():.2f}, {c.mean():.3g} ({c.std():.2g})"
            for e, t in np.argwhere(truth.T)
            for c in [found[:, t, e]]
        } | {"likeliest false term": f"{(found != 0).mean(axis=0)[truth == 0].max():.2f}"}
        errors = ((paths(found, terms, start, times[:1000]) - exact) ** 2).mean(axis=1)
        kept = errors[np.isfinite(errors[:, 0])]
        second[name] = {
            state: f"{np.median(e):.3g}, {e.mean():.3g} ({e.std():.3g})"
            for state, e in zip("xyz", kept.T, strict=True)
        } | {"lost": len(errors) - len(kept)}
    show("Lorenz, Table 1: probability, mean (sd)", pd.DataFrame(first))
    show("Lorenz, Table 2: median, mean (sd) of squared errors over 10 s", pd.DataFrame(second))
    picture("lorenz", fits["paper, geometric"])
    picture("lorenz-forecast", fits["paper, geometric"], "trajectories", times=times)
    return truth != 0


def lorenz_seeds(true):
    counts = {}
    for noise in (0.025, 0.05):
        exact = []
        for seed in range(SEEDS):
            table = sb.datasets.simulated_lorenz(seed, noise)
            draws = {
                name: result_of(m.fit(table, draws=1250, **RUN)).draws for name, m in LORENZ.items()
            }
            draws["ensemble"] = ensemble.on_lorenz(table, MODELS_A_SEED, seed)
            exact.append(
                {n: np.array_equal((d != 0).mean(axis=0) > 0.5, true) for n, d in draws.items()}
            )
        counts[f"{noise:.1%} noise"] = pd.DataFrame(exact).sum()
    show(f"Lorenz: exactly the true terms, of {SEEDS} seeds", pd.DataFrame(counts).T)


def fade_law():
    """Five folds of cells. Each is forecast to its end, from its first reading and from halfway."""
    cells = sb.read_capacity(DATA / "capacity" / "tongji_nca.csv")
    cells = cells.rename(columns={"cycle": "n", "temperature_c": "T", "charge_c_rate": "C"})
    first = cells.groupby("cell")["capacity"].transform(lambda q: q.head(3).median())
    cells["Q"] = cells["capacity"] / first
    shapes, stresses = (
        ["1", "n", "1/sqrt(n)", "(1-Q)"],
        ["", "*(T>30)", "*(T>40)", "*(C>0.3)", "*(C>0.7)"],
    )
    library = {
        (t := (shape + stress).removeprefix("1*")): t for shape in shapes for stress in stresses
    }
    options = {"states": "Q", "controls": ["n", "T", "C"], "library": library}
    without = {term: 0 if "Q" in term else 0.01 for term in library}
    models = {
        "f(Q, n, T, C)": sb.SparseDynamics(model_prior=0.01, **options),
        "f(n, T, C)": sb.SparseDynamics(model_prior=without, **options),
    }
    run, scores = RUN | {"columns": {"time": "n"}}, []
    fold = pd.factorize(cells["cell"])[0] % 5
    for held in range(5):
        known = cells[fold != held]
        fits = {name: model.fit(known, draws=1000, **run) for name, model in models.items()}
        for (_, *condition), cell in cells[fold == held].groupby(["cell", "T", "C"]):
            alike = known[(known[["T", "C"]] == condition).all(axis=1)]
            for start, part in {"first": cell, "halfway": cell.iloc[len(cell) // 2 :]}.items():
                drawn = {n: f.predict(part, draws=100).values[..., 0] for n, f in fits.items()}
                for name, others in {"mean of all": known, "mean of like cells": alike}.items():
                    mean = others.groupby("n")["Q"].mean()
                    curve = np.interp(part["n"], mean.index, mean)
                    drawn[name] = (curve - curve[0] + part["Q"].iloc[0])[None]
                for name, found in drawn.items():
                    low, middle, high = np.quantile(np.nan_to_num(found), [0.05, 0.5, 0.95], 0)
                    error = 100 * np.sqrt(np.mean((middle - part["Q"]) ** 2))
                    scores.append((start, name, error, part["Q"].between(low, high).mean()))
    table = pd.DataFrame(scores, columns=["from", "law", "rms %", "inside"]).groupby(
        ["from", "law"]
    )
    show("Held-out cells", table.agg({"rms %": ["median", "max"], "inside": "mean"}))
    for model in models.values():
        print(f"\n{model.fit(cells, **run)!r}")


if __name__ == "__main__":
    with threadpool_limits(1):
        legendre()
        lynx_and_hare()
        lorenz_seeds(lorenz_tables())
        fade_law()
