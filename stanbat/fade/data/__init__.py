"""From the rows that were read (readings) to the arrays that are fitted (points)."""
