"""The tidy tables: any_table, capacity, spectrum, timeseries, curves; and their inspection."""
