"""A whole run: starting its processes, watching them, and finishing its folder."""
