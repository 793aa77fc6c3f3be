"""Equivalent circuits with constant-phase elements, from current and voltage or from a spectrum."""
