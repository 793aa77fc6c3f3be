"""Of a result: predict, residuals, identifiability. Of given values: likelihood, simulate."""
