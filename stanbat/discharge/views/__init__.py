"""What a person reads: equations, plots, report."""
