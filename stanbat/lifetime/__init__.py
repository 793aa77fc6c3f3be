"""Thresholds, first passage, and the `Forecast` that every family of model returns."""
