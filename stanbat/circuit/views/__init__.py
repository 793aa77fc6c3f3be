"""What a person reads: equations and plots, and then the report."""
