"""continuous_time, state_space, particle_filter and mode_search; then metropolis, nuts_program."""
