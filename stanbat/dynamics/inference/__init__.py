"""From designs and priors to draws: starting_values, then rjmcmc."""
