"""Simulated robots. Each is a bridge, on the same kit as hardware."""

from intersample.sim.physics.inverse_dynamics import InverseDynamics

__all__ = ["InverseDynamics"]
