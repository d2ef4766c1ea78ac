"""Results as a few readable lines."""
