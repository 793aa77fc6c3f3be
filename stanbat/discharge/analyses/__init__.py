"""What follows from the model or a result: simulate, departures, predict, life."""
