"""Offline: discretise, encode, solve, interpolate and certify."""

from intersample.planner.interpolation.model import ModelReport, describe_model
from intersample.planner.planning import plan

__all__ = ["ModelReport", "describe_model", "plan"]
