"""From the user's table to the cells that are fitted: dips, rests, records."""
