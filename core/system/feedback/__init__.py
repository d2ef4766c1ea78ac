"""Sampled feedback in numpy alone: gains, the Kalman filter, and what the sensors can tell."""
