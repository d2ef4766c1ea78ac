"""The checks, as plain objects that are stepped with times and states."""
