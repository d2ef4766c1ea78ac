"""plan.json: writing a plan, and refusing one that was damaged or edited."""

import hashlib
import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import finite_array
from intersample.core.errors import InputError
from intersample.core.files import check_format, read_text, write_text
from intersample.core.plan.plan import CONSISTENCY, Certificate, Plan
from intersample.core.polynomials.basis import RadauBasis
from intersample.core.system.plant import Plant
from intersample.core.system.regions import region_from_json

FORMAT = 2
MAX_BYTES = 256 * 2**20


def save_plan(plan: Plan, path: str | PathLike[str]) -> None:
    """Write `plan` as JSON. A file already at `path` is replaced only by a whole one."""
    write_text(Path(path), plan_to_json(plan))


def load_plan(path: str | PathLike[str]) -> Plan:
    """Read a plan and check it. Raises `InputError` if it is damaged, edited or too new."""
    return plan_from_json(read_text(Path(path), MAX_BYTES), str(path))


def plan_to_json(plan: Plan) -> str:
    """Return the text of plan.json, with one top-level key a line."""
    document = _document(plan)
    document["digest"] = _digest(document)
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def plan_from_json(text: str, source: str) -> Plan:
    """Return the checked plan that `text` holds. `source` names it in errors."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not a whole JSON file ({error}). Make a plan with `intersample plan`."
        ) from None
    check_format(source, document.get("format") if isinstance(document, dict) else None, FORMAT)
    try:
        with np.errstate(all="ignore"):  # absurd numbers fail the checks; they need no warning
            return _checked_plan(document)
    except KeyError as error:
        problem = f"the key {error} is missing."
    except InputError as error:
        problem = str(error)
    except (
        TypeError,
        ValueError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        problem = f"a value has the wrong type ({error})."
    raise InputError(f"{source}: damaged or edited: {problem} Plan again with `intersample plan`.")


def _least_format(plan: Plan) -> int:
    """A reader of format 1 passes over the keys that it lacks. Return 1 if it loses nothing so."""
    plant = plan.plant
    newer = (
        plant.offset.any(),
        plant.measured != plant.states,
        plan.certificate.robust,
        not set(plan.limits) <= set(plant.signals),
        any(region.over for region in plan.regions.values()),
    )
    return 2 if any(newer) else 1


def _document(plan: Plan) -> dict[str, Any]:
    return {
        "format": _least_format(plan),
        **plan.plant.to_json(),
        "A_d": None if plan.A_d is None else plan.A_d.tolist(),
        "B_d": None if plan.B_d is None else plan.B_d.tolist(),
        "tau": plan.tau,
        "degree": plan.degree,
        "nodes": RadauBasis(plan.degree, plan.tau).nodes.tolist(),
        "spec": plan.spec,
        "limits": {
            name: [float(end) if math.isfinite(end) else None for end in ends]
            for name, ends in plan.limits.items()
        },
        "regions": {name: region.to_json() for name, region in plan.regions.items()},
        **({"sizes": dict(plan.sizes)} if plan.sizes else {}),
        "certificate": plan.certificate.to_json(),
        "bounds": {"theorem5": plan.theorem5.tolist(), "exact": plan.exact.tolist()},
        "u_d": plan.u_d.tolist(),
        "x_d": plan.x_d.tolist(),
        "U": plan.U.tolist(),
        "X": plan.X.tolist(),
    }


def _checked_plan(document: dict[str, Any]) -> Plan:
    def array(key: str, ndim: int) -> Any:
        return finite_array(key, document[key], ndim)

    plan = Plan(
        plant=Plant.from_json(document),
        tau=float(array("tau", 0)),
        u_d=array("u_d", 2),
        x_d=array("x_d", 2),
        U=array("U", 3),
        X=array("X", 3),
        A_d=None if document["A_d"] is None else array("A_d", 2),
        B_d=None if document["B_d"] is None else array("B_d", 2),
        certificate=Certificate.from_json(document["certificate"]),
        spec=document["spec"],
        limits={
            name: (-math.inf if low is None else low, math.inf if high is None else high)
            for name, (low, high) in document["limits"].items()
        },
        regions={name: region_from_json(r) for name, r in document["regions"].items()},
        sizes={name: float(size) for name, size in document.get("sizes", {}).items()},
    )
    for key, stored, derived in (
        ("degree", [document["degree"]], np.array([plan.degree])),
        ("nodes", document["nodes"], RadauBasis(plan.degree, plan.tau).nodes),
        ("bounds.theorem5", document["bounds"]["theorem5"], plan.theorem5),
        ("bounds.exact", document["bounds"]["exact"], plan.exact),
    ):
        values = finite_array(key, stored, 1)
        slack = CONSISTENCY * max(derived.max(), CONSISTENCY * np.abs(plan.X).max())
        if values.shape != derived.shape or not (np.abs(values - derived) <= slack).all():
            raise InputError(f"{key} does not match X, U and tau.")
    # The dynamics cannot vouch for the spec, the limits or the certificate; the digest does.
    if document["digest"] != _digest(document):
        raise InputError("the spec, limits, regions or certificate no longer match its digest.")
    return plan


def _digest(document: dict[str, Any]) -> str:
    """Hash the values, not the text: layout, key order and 1 for 1.0 make no difference."""
    content = json.dumps({key: value for key, value in document.items() if key != "digest"})
    values = json.loads(content, parse_int=_number, parse_float=_number)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _number(text: str) -> float:
    return float(text) + 0.0  # -0.0 becomes 0.0
