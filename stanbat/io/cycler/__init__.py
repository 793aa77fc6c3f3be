"""A cycler's record to cycles.

In order: timeline, current_sign, charge_counters, record, joining, cycles, partial_cycles,
voltage_curves, signals, capacities.
"""
