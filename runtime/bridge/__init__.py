"""The bridge kit: the robot's side of the wire."""
