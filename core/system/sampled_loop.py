"""Moved to `feedback`."""

from intersample.core.system.feedback.sampled_loop import SampledLoop

__all__ = ["SampledLoop"]
