"""From cells to draws: likelihood, posterior, then ecm with laplace, or nuts_program."""
