"""Capacity that comes back after a rest: a Wiener process with decaying jumps."""
