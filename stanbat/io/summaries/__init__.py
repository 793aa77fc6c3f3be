"""Sheets that already have capacities by cycle: wide_tables, cycle_summary, merging."""
