"""In order: equations, plots, report."""
