"""From curves to draws: starting_values, gibbs_inputs, nuts_program."""
