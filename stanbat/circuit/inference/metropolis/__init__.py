"""MH and PMMH for the paper's model: mode_search, starting_values, proposal, chains, sampler."""
