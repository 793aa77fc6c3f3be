"""A model with its priors resolved: formula, curves, hierarchy, and the layout of its draws."""
