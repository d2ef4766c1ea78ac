"""Simulated robots. Each is a bridge, on the same kit as hardware."""
