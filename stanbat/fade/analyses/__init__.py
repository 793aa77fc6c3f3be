"""What follows from a result: capacity, life, odd cells and updates."""
