"""continuous_time; network, state_space, particle_filter; adaptive, metropolis, nuts_program."""
