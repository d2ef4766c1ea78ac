"""The ways through the stages, from a task to a trajectory."""
