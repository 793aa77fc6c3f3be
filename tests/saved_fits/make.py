"""Adds the files of this format version. Those of a released one never change."""

import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import stanbat as sb
from stanbat.core.fit import result_of
from stanbat.core.storage import FORMAT
from stanbat.fade.model.curves import MODELS
from stanbat.outlook.prior import shipped_prior

if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.ConvergenceWarning)
    data = sb.KneeFade().simulate(3, range(0, 1001, 20), params={"life": 900}, seed=1)
    data = data.iloc[:-25].copy()  # the last cell is still running
    data.loc[[7, 60], "capacity"] = [0.3, float("nan")]
    priors = {"a": sb.Normal(1, 0.1), "b": sb.LogNormal(-9, 1), "z": sb.Fixed(1.1)}
    models = {name: make() for name, make in MODELS.items()}
    models["custom"] = sb.CustomFade("a - b * cycle**z", priors=priors, noise="student_t")
    for name, model in models.items():
        path = Path(__file__).with_name(f"format{FORMAT}-{name}.nc")
        if not path.exists():
            fit = model.fit(data, chains=2, draws=10, seed=1, engine="embedded")
            fit.add_groups("log_likelihood").save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-discharge.nc")
    if not path.exists():
        model = sb.DischargeSpline.paper(conjugate=True)
        curves = model.simulate(6, samples=30, seed=1)
        curves.loc[5, "voltage"] = float("nan")
        model.fit(curves, method="gibbs", chains=2, draws=10, seed=1).save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-regeneration.nc")
    if not path.exists():
        cells = sb.RegenerationWiener().simulate(2, 60, rests=15, seed=1)
        cells.loc[[7, 80], "capacity"] = [0.3, float("nan")]
        sb.RegenerationWiener().fit(cells, chains=2, draws=10, seed=1).save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-circuit.nc")
    if not path.exists():
        model = sb.FractionalCircuit("R0-p(R1,CPE1)-W2", discretization="continuous")
        record = model.simulate(sb.prbs(60, hold=3, seed=1), seed=1)
        fit = model.fit(record, chains=2, draws=10, warmup=50, seed=1)
        best = {name: v[0] for name, v in result_of(fit).best.items()}
        fit.idata["sample_stats"].attrs["log_likelihood_of_best"] = model.log_likelihood(
            record, best
        )
        fit.save(path)
    short = {"chains": 2, "draws": 10, "seed": 1}
    path = Path(__file__).with_name(f"format{FORMAT}-sparse-regression.nc")
    if not path.exists():
        model = sb.SparseRegression(library=[("legendre", 2), {"wave": lambda x2: np.sin(3 * x2)}])
        table = model.simulate(60, params={"P2(x1)": 2, "wave": -1}, seed=1)
        model.fit(table[["x1", "x2", "y"]], **short).save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-sparse-dynamics.nc")
    if not path.exists():
        model = sb.SparseDynamics(2, controls="time", model_prior="geometric")
        tables = [model.simulate(np.arange(60) / 5, initial={"prey": n}, seed=n) for n in (10, 20)]
        tables[0].loc[7, "prey"] = float("nan")
        fit = model.fit(tables, **short)
        last = fit.predict(trajectory=1).mean("sample").values[-1]
        fit.idata["sample_stats"].attrs["last_mean"] = last
        fit.save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-default-updated.nc")
    if not path.exists():
        tables = []
        for number, temperature in enumerate([25, 35, 45, 25, 45, 35, 45], start=1):
            life = {"life": 900 * 0.97 ** (temperature - 25), "life_sd": 0.03}
            cell = sb.KneeFade().simulate(1, range(0, 1101, 20), params=life, seed=number)
            cell = cell[cell["capacity"] > 0.7].head(None if number <= 5 else 16)
            lot = "a" if number <= 3 else "b"
            tables.append(cell.assign(cell=f"sim{number}", temperature=temperature, lot=lot))
        cells = pd.concat(tables, ignore_index=True)
        cells.attrs = {"simulated": True}
        first = cells.query("cell < 'sim6' or (cell == 'sim6' and cycle < 200)")
        conditions = {"covariates": "arrhenius(temperature)", "batch": "lot"}
        fit = sb.forecast(first, **conditions, method="gibbs", chains=2, draws=30, seed=1).fit
        fit = fit.update(cells)
        lives = [fit.forecast(conditions={"temperature": t, "lot": "a"}).draws for t in (25, 45)]
        fit.idata["sample_stats"].attrs["median_lives"] = np.median(lives, axis=(1, 2))
        fit.add_groups("log_likelihood").save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-learnt.nc")
    if not path.exists():
        own = asdict(shipped_prior())
        own["curve"]["fit"] = 2.5
        fit = sb.LearntFade(learnt=own).fit(data, chains=2, draws=200, seed=1)
        fit.idata["sample_stats"].attrs["median_lives"] = (
            fit.forecast().draws.median("sample").values
        )
        fit.save(path)
    path = Path(__file__).with_name(f"format{FORMAT}-stress.nc")
    if not path.exists():
        model, table = (
            sb.StressFade(["arrhenius(temperature_c)", "soc"]),
            sb.datasets.simulated_storage(),
        )
        fit = model.fit(table[table["cell"].str.endswith("a")], **short, engine="embedded")
        life = fit.forecast(conditions={"temperature_c": 40, "soc": 0.8}).draws.median()
        fit.idata["sample_stats"].attrs["median_life"] = float(life)
        fit.add_groups().save(path)
