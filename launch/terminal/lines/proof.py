"""What is proved of the closed loop, as a few readable lines."""

from intersample.core.plan.plan import Plan
from intersample.launch.terminal.lines.layout import Lines, largest

_MOST_ENTRIES = 8  # of a gain that is shown; a larger one is left to the plan's file
_JOINTS = (
    "the bounds are on the double integrators that inverse dynamics leave, one a joint;",
    "`intersample identify` measures them on the robot",
)
_LINEARISED = ("the proof is of [plant]: the bounds must cover how the URDF differs from it",)


def proof_lines(plan: Plan) -> Lines:
    """Describe `certificate.robust`, and say what it leaves out. With none there are no lines."""
    robust, plant = plan.certificate.robust, plan.plant
    if robust is None:
        return []
    claim = "the limits hold"
    if robust.robustness is not None:
        claim = f"robustness at least {_rounded_down(robust.robustness)}"
    law = "no feedback"
    if robust.gain.size > _MOST_ENTRIES:
        law = "the gain in certificate.robust"
    elif robust.gain.any():
        rows = ("[" + ", ".join(f"{entry:.4g}" for entry in row) + "]" for row in robust.gain)
        law = f"K = [{', '.join(rows)}]"
    errors = largest(robust.error)
    if plant.arm is not None and len(plant.arm.joints) > 2:
        kinds = ([plant.states[i] for i in own] for own in (plant.arm.positions, plant.arm.speeds))
        worst = (max(names, key=robust.error.__getitem__) for names in kinds)
        errors = largest({name: robust.error[name] for name in worst}) + " (the largest)"
    lines = [
        ("Proved", f"{claim}, for every robot within [uncertainty]"),
        ("", f"error at most {errors}; the input never saturates"),
        (
            "",
            f"at {robust.rate:g} Hz, with {law}" + ", on a filter's estimate" * bool(robust.filter),
        ),
    ]
    if robust.robustness is not None and robust.robustness <= 0:
        lines.append(("", "so the spec is NOT proved for all of them"))
    if plant.arm is not None:
        lines += [("", text) for text in (_JOINTS if plant.arm.actuated is None else _LINEARISED)]
    return lines


def _rounded_down(value: float) -> str:
    shown = f"{value:.4g}"
    return shown if float(shown) <= value else f"{value - 5e-4 * abs(value):.4g}"
