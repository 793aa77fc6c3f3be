"""Scoring forecasts on cells that they have not seen."""
