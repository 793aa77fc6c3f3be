"""What is measured beside capacity: the `choice` of it, its `record`, and its `traits`."""
