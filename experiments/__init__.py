"""Learning from many motions: fitting a plant to a log, and trials of a plan."""
