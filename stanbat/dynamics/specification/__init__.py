"""Terms and priors: named_options, formulas, tracing, library, priors, limits."""
