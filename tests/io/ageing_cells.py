"""A simulated cell whose signals are known: an open-circuit voltage behind a resistance."""

import numpy as np
import pandas as pd

TOP, BOTTOM, EFFICIENCY = 4.2, 3.0, 0.995
SLOPE = 1.2  # the open-circuit voltage is a line in the state of charge
CHARGING, TAPER = 0.5, 0.05  # A


def hold_time(capacity, resistance):
    return 3600 * resistance * capacity / EFFICIENCY / SLOPE * np.log(CHARGING / TAPER)


def given(capacity, resistance, amps, volts=BOTTOM):
    """Q(V), in Ah."""
    return capacity * (TOP - (TAPER + amps) * resistance - volts) / SLOPE


def record(capacities, resistances, loads=1.0, points=60):
    """In the columns of `cyclers.cycling`. Each charge starts where its own discharge will end."""
    share, parts, now = np.arange(1, points + 1) / points, [], 0.0
    every = np.broadcast_arrays(capacities, resistances, loads)
    for cycle, (full, ohm, load) in enumerate(zip(*every, strict=True), 1):
        taken, held, out = full / EFFICIENCY, hold_time(full, ohm), given(full, ohm, load)
        low, rested = BOTTOM + (load + CHARGING) * ohm, TOP - TAPER * ohm
        put, falling = taken * (TOP - low) / SLOPE, CHARGING * (TAPER / CHARGING) ** share
        steps = [
            ("R", 600.0, 0.0, BOTTOM + load * ohm, 0.0),
            ("C", 3600 * put / CHARGING, CHARGING, low + (TOP - low) * share, put * share),
            ("C", held, falling, TOP, (CHARGING - falling) * ohm * taken / SLOPE),
            ("R", 600.0, 0.0, rested, 0.0),
            (
                "D",
                3600 * out / load,
                -load,
                rested - load * ohm - SLOPE * out / full * share,
                out * share,
            ),
        ]
        for step, (state, seconds, amps, volts, charge) in enumerate(steps, 1):
            own = {"cycle": cycle, "step": step, "state": state, "time": now + seconds * share}
            own |= {
                "step_time": seconds * share,
                "current": amps,
                "voltage": volts,
                "in_step": charge,
            }
            own["moved"] = np.diff(charge + 0 * share, prepend=0)
            rows = slice(None) if state != "R" else [0, -1]
            parts.append({name: np.broadcast_to(v, points)[rows] for name, v in own.items()})
            now += seconds
    table = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
    drawn = table["moved"] * (table["state"] == "D")
    return table.assign(
        date=pd.Timestamp("2024-03-14") + pd.to_timedelta(table["time"].round(), "s"),
        total=drawn.cumsum(),
        in_cycle=drawn.groupby(table["cycle"]).cumsum(),
        net=(table["moved"] * np.sign(table["current"])).cumsum(),
    )
