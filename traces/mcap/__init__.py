"""A run's own recording."""
