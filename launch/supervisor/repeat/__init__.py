"""Runs that follow one another: the moves of `home`, and `run --repeat`."""
