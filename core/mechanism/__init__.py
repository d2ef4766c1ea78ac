"""A URDF's links and joints, once, for planner, runtime and report."""
