"""What lies ahead of a record: a prior learnt across fleets, updated by the cell and its peers."""
