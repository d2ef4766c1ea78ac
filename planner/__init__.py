"""Offline: discretise, encode, solve, interpolate, certify."""
