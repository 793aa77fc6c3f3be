"""In order: future_rests, simulate, predict, approximate_density, first_passage, life."""
