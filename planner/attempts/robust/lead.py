"""Arriving early. A plan that arrives just in time has its greatest errors just when they count."""

from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.stl.formula import Always, And, Formula
from intersample.planner.certificate.closed_loop.claim import Claim
from intersample.planner.certificate.scores import leaves


@dataclass(frozen=True)
class Lead:
    """Each outermost "always" opens early, by a share of the time before it."""

    share: float

    def widened(self, formula: Formula) -> Formula:
        """Return the formula to solve for."""
        if isinstance(formula, And):
            return replace(formula, parts=tuple(map(self.widened, formula.parts)))
        if isinstance(formula, Always):
            return replace(formula, start=formula.start * (1 - self.share))
        return formula

    def excused(self, claim: Claim, columns: Matrix) -> Matrix:
        """Return the errors to allow for. Those of the lead need not be borne: they die out."""
        columns, waiting = columns.copy(), [claim.formula] * bool(self.share)
        while waiting:
            if isinstance(part := waiting.pop(), And):
                waiting += part.parts
            elif isinstance(part, Always):
                opens = min(int(part.start / claim.step), len(columns) - 1)
                lead = slice(max(0, int(opens * (1 - self.share)) - claim.split), opens)
                mixes = np.vstack([claim.gauge.mix(leaf) for leaf in leaves(part)])
                used = mixes.any(axis=0)
                columns[lead, used] = np.minimum(columns[lead, used], columns[opens, used])
        return columns
