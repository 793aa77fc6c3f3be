"""What follows from the model or a result: simulate, predict, life."""
