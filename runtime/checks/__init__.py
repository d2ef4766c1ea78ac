"""The monitor's checks, as plain objects that are stepped with times and states."""
