"""MH and PMMH for a record, in order: starting_values, proposal, chains, sampler."""
