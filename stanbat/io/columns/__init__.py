"""What titles and values mean: numbers, datetimes, recognition, roles, cell_names, rests."""
