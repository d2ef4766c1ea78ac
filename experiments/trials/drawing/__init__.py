"""How each trial's robot differs from the plant: at random, in a corner, or for the worst."""
