"""Models, fits, priors, diagnostics and storage. Knows nothing of batteries."""
