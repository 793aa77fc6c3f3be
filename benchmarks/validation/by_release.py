"""Run by the first release: its default's lives, by short runs, for each trial in a folder."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import stanbat as sb

SHORT = {"chains": 2, "warmup": 500, "draws": 500, "thin": 1, "cores": 1}

assert not hasattr(sb, "LearntFade"), "this is today's code, and not the release"
warnings.simplefilter("ignore")
for path in sorted(Path(sys.argv[1]).glob("*.json")):
    if not path.with_suffix(".npy").exists():
        trial = json.loads(path.read_text())
        asked = {"horizon": trial["horizon"], "seed": 1, "progress": False, **SHORT}
        found = sb.forecast(pd.DataFrame(trial["seen"]), trial["threshold"], **asked)
        np.save(path.with_suffix(".npy"), found.draws.sel(cell=trial["scored"]).values)
