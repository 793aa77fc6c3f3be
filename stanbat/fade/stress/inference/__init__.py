"""NUTS, in coordinates from a pilot fit."""
