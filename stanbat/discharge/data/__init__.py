"""From the user's table to the curves that are fitted: under_load, records."""
