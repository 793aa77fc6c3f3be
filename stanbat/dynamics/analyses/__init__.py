"""In order: models, residuals, integration, and on that predict and simulate."""
