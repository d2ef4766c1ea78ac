"""The shared vocabulary: plant, polynomials, regions, STL, bounds, the plan and its file."""

from intersample.core.errors import InputError, IntersampleError, NoPlanError, RunError
from intersample.core.plan.file import load_plan, save_plan
from intersample.core.plan.plan import Certificate, Plan
from intersample.core.polynomials.bounds import region_bound, score_drift
from intersample.core.system.plant import Plant
from intersample.core.system.regions import Ball, Region, hausdorff
from intersample.core.system.uncertainty import Uncertainty

__all__ = [
    "Ball",
    "Certificate",
    "InputError",
    "IntersampleError",
    "NoPlanError",
    "Plan",
    "Plant",
    "Region",
    "RunError",
    "Uncertainty",
    "hausdorff",
    "load_plan",
    "region_bound",
    "save_plan",
    "score_drift",
]
