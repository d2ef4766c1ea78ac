"""What `identify` does around the fit: the scenario's copy, the visit to a robot, the words."""
