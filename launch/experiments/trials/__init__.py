"""`trials`: from a scenario to a folder of trials, and that as a few lines."""
