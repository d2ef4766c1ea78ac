"""The checks of a run against its plan."""
