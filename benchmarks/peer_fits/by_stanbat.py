"""stanbat with its defaults, from the file to a fit that has checked itself."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np

import stanbat as sb

folder, variant = Path(sys.argv[1]), sys.argv[2]
method = variant.lower()
task = json.loads((folder / "task.json").read_text())
model = (sb.PolynomialFade if task["polynomial"] else sb.DoubleExponentialFade).paper()
options = {"method": method, "cores": 1, "seed": 1, "progress": False}
options |= {"engine": "embedded"} if method == "nuts" else {}
model.fit(folder / "cells.csv", **options)
clock = {"cold": sum(os.times()[:4])}

began = time.process_time()
fit = model.fit(folder / "cells.csv", **options)  # again, with the imports done
clock["sampling"] = time.process_time() - began

posterior = fit.idata["posterior"]
draws = {
    key: np.stack([posterior[name + ending] for name in task["names"]], axis=-1)
    for key, ending in (("theta", ""), ("typical", "_typical"), ("spread", "_sd"))
}
draws["noise"] = posterior["noise_sd"].to_numpy()[..., None]
if task["polynomial"]:
    draws["correlation"] = posterior["correlation"].to_numpy()
divergences = np.sum(fit.idata["sample_stats"].get("diverging", 0))
np.savez(folder / f"{variant}.npz", divergences=divergences, **clock, **draws)
