"""The shared vocabulary: plant, polynomials, regions, STL, bounds, the plan and its file."""

from intersample.core.bounds import region_bound, score_drift
from intersample.core.errors import InputError, IntersampleError, NoPlanError, RunError
from intersample.core.plan import Certificate, Plan
from intersample.core.plan_file import load_plan, save_plan
from intersample.core.plant import Plant
from intersample.core.regions import Region, hausdorff

__all__ = [
    "Certificate",
    "InputError",
    "IntersampleError",
    "NoPlanError",
    "Plan",
    "Plant",
    "Region",
    "RunError",
    "hausdorff",
    "load_plan",
    "region_bound",
    "save_plan",
    "score_drift",
]
