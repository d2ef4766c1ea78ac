"""What is proved of the closed loop, for every robot within the bounds of [uncertainty]."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Array, Matrix, finite_array
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class RobustCertificate:
    """It holds for a run with this gain, at this rate."""

    robustness: float | None  # a lower bound for every such robot; None with no spec
    error: Mapping[str, float]  # each state's greatest distance from the plan
    gain: Matrix  # K, for u = planned + K (planned - measured)
    rate: float  # Hz
    uncertainty: Uncertainty
    step: float  # seconds that each row of `tube` covers
    tube: Matrix  # [stretch][state]: the greatest distance from the plan within that stretch
    filter: KalmanFilter | None = None  # the gain acts on its estimate

    def tube_at(self, times: ArrayLike) -> Array:
        """Return each state's proved distance from the plan at `times`, along a new last axis."""
        stretch = (np.asarray(times, dtype=float) / self.step).astype(np.intp)
        return np.asarray(self.tube[stretch.clip(0, len(self.tube) - 1)])

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `from_json` reads."""
        values = {key: value for key, value in vars(self).items() if key != "filter"}
        values |= {"gain": self.gain.tolist(), "tube": self.tube.tolist()}
        values |= {"error": dict(self.error), "uncertainty": asdict(self.uncertainty)}
        return values if self.filter is None else {**values, "filter": self.filter.to_json()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "RobustCertificate":
        """Undo `to_json`."""
        read: dict[str, Any] = {key: finite_array(key, values[key], 2) for key in ("gain", "tube")}
        if "filter" in values:
            read["filter"] = KalmanFilter.from_json(values["filter"])
        return cls(**{**values, **read, "uncertainty": Uncertainty(**values["uncertainty"])})
