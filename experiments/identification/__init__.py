"""From a log, or from a robot, to a fitted plant with bounds on how the robot differs from it."""
