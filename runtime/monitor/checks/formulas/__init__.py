"""The checks of formulas: the spec, and those that are only watched."""
