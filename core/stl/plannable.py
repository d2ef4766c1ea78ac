"""From a spec to the planner's formula, or to a refusal that points at the part."""

import math
from dataclasses import replace

from intersample.core.errors import InputError
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
    Within,
)
from intersample.core.stl.spec import Join, Nonlinear, Shift, Span, Spec, Truth, reach
from intersample.core.stl.text.syntax import Source

_WATCH = "To check it during the run without planning for it, put it in [monitor.watch]."


def plannable(spec: Spec, source: Source, horizon: float | None) -> Formula:
    """Return `spec` with open windows that run to `horizon`, or as far as the others do."""
    needed = reach(spec, open_window=0.0)
    formula = _Narrowing(source, needed if horizon is None else max(horizon, needed)).of(spec, True)
    if isinstance(formula, Truth):
        problem = f"this is always {str(formula.value).lower()}, so there is nothing to plan for."
        raise source.error(formula.at, problem)
    return formula


class _Narrowing:
    def __init__(self, source: Source, horizon: float) -> None:
        self._source, self._horizon = source, horizon

    def of(self, spec: Spec, outermost: bool) -> Formula | Truth:
        match spec:
            case Predicate() | Within() | Truth():
                return spec
            case Nonlinear():
                raise self._refusal(spec.at, spec.why)
            case Shift():
                raise self._refusal(spec.at, "a plan is continuous, with no sample before or after")
            case Join():
                return self._joined(spec, [self.of(part, outermost) for part in spec.parts])
        if spec.past:
            raise self._refusal(spec.at, "the planner takes no operator of the past")
        if outermost:
            spec = self._closed(spec)
        elif spec.end == math.inf:
            problem = "inside another operator, the planner needs a window here, as in [0,2]"
            raise self._refusal(spec.at, problem)
        return self._temporal(spec)

    def _joined(self, spec: Join, parts: list[Formula | Truth]) -> Formula | Truth:
        truths = [part for part in parts if isinstance(part, Truth)]
        rest = tuple(part for part in parts if not isinstance(part, Truth))
        deciding = [truth for truth in truths if truth.value != spec.least]
        if deciding or not rest:
            return (deciding or truths)[0]
        return (And if spec.least else Or)(rest, text=spec.text)

    def _closed(self, spec: Span) -> Span:
        if spec.end == math.inf:
            if not self._horizon:
                raise self._source.error(
                    spec.at,
                    "with no window this runs to the plan's end, but nothing says when that is. "
                    "Set [planner] horizon, or give a time window, as in [0,2].",
                )
            # It ends where its operands still lie within the plan.
            inner = reach(replace(spec, start=0.0, end=0.0), open_window=0.0)
            end = round(self._horizon - inner, round(-math.log10(TIME_TOLERANCE)) + 3)
            spec = replace(spec, end=max(spec.start, end))
        body = spec.body
        if spec.guard or not isinstance(body, Span) or body.guard or body.past:
            return spec
        if body.end < math.inf:
            return spec
        # Windows that all end together lie within each other, so one of them decides.
        start = (spec.start if body.least == spec.least else spec.end) + body.start
        return self._closed(replace(body, start=start, text=spec.text))

    def _temporal(self, spec: Span) -> Formula | Truth:
        body = self.of(spec.body, False)
        guard = None if spec.guard is None else self.of(spec.guard, False)
        if guard is None or (isinstance(guard, Truth) and guard.value != spec.least):
            if isinstance(body, Truth):
                return body
            return (Always if spec.least else Eventually)(
                spec.start, spec.end, body, text=spec.text
            )
        if isinstance(guard, Truth) or isinstance(body, Truth):
            raise self._refusal(spec.at, "the planner needs a condition on signals on each side")
        return (Release if spec.least else Until)(spec.start, spec.end, guard, body, text=spec.text)

    def _refusal(self, at: int, problem: str) -> InputError:
        return self._source.error(at, f"{problem}. {_WATCH}")
