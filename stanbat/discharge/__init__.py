"""Discharge voltage curves that change with the cycle number."""
