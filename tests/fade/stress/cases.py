import numpy as np
import pandas as pd

import stanbat as sb
from tests.helpers import quick_fit

HOT = "arrhenius(temperature_c)"
STORED = sb.StressFade([HOT, "soc"])
MIXED = sb.StressFade([HOT, "soc"], ["dod"])
SERVICE = {"temperature_c": 25, "soc": 0.6}
ROUGH = {"chains": 2, "draws": 100, "warmup": 60, "max_depth": 5, "target_accept": 0.8}


def rough(model, table):
    return quick_fit(model, table, **ROUGH)


def mixed_test():
    """Six cells in storage, and eight that are cycled."""
    stored = [(t, soc, np.nan, 0) for t in (25, 40, 55) for soc in (0.3, 0.9)]
    cycled = [(t, soc, dod, 2) for t in (25, 55) for soc in (0.4, 0.6) for dod in (0.2, 0.8)]
    conditions = pd.DataFrame(
        stored + cycled, columns=["temperature_c", "soc", "dod", "efc_per_day"]
    )
    return MIXED.simulate(1, range(0, 361, 60), conditions=conditions, seed=1)


def stepped(table):
    """Every third cell is moved to an oven that is 10 °C hotter, after day 130."""
    moved = (table["cell"].factorize()[0] % 3 == 0) & (table["days"] > 130)
    return table.assign(temperature_c=table["temperature_c"] + 10 * moved)
