"""Titles, tables and figures to one HTML page. Knows no model."""
