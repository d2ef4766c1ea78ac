"""A plan, its certificate and its file."""
