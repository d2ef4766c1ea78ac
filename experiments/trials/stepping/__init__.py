"""Running drawn robots: one through the whole runtime, or many linear ones at once."""
