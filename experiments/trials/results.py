"""From the lines of many trials to trials.json: shares, the worst trials, and what drives them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from intersample.experiments.trials.campaign import SOURCES, Bounds, Campaign
from intersample.experiments.trials.drawing.draws import KINDS
from intersample.experiments.trials.folder import Line
from intersample.experiments.trials.trial import Runner

CONFIDENCE = 0.95
MOST_WORST = 5

_TRIALS_A_PROBE = 50  # in PyBullet, so that probing the worst adds little to the time


def interval(satisfied: int, count: int) -> list[float]:
    """Return the Clopper-Pearson interval for the share."""
    tail, failed = (1 - CONFIDENCE) / 2, count - satisfied
    low = betaincinv(satisfied, failed + 1, tail) if satisfied else 0.0
    return [float(low), float(betaincinv(satisfied + 1, failed, 1 - tail)) if failed else 1.0]


def summarise(runner: Runner, lines: Sequence[Line]) -> dict[str, Any]:
    """Return the entries of trials.json that follow from the lines alone."""
    campaign, tally = runner.campaign, _tally(lines)
    failed = [line for line in lines if line["verdict"] != "satisfied"]
    tolerance = campaign.monitor.tube(campaign.plan)
    by_kind = {kind: [line for line in lines if line["kind"] == kind] for kind in KINDS}
    return {
        **tally,
        "share": tally["satisfied"] / len(lines) if lines else None,
        "interval": interval(tally["satisfied"], len(lines)),
        "confidence": CONFIDENCE,
        "cut_short": sum(line["stop_reason"] is not None for line in lines),
        "kinds": {kind: _tally(some) for kind, some in by_kind.items() if some},
        "clauses": _counted(line["clause"] for line in failed if line["verdict"] == "violated"),
        "violations": _counted(kind for line in lines for kind in line["violations"]),
        "broken": _counted(line["broken"] for line in lines),
        "max_error": {
            name: max(line["max_error"][name] or 0.0 for line in lines)
            for name in (campaign.plan.plant.states if lines else ())
        },
        "labels": {name: campaign.plan.plant.label(name) for name in campaign.plan.plant.states},
        "proof": _against_proof(campaign, lines),
        "worst": sorted(lines, key=lambda line: _rank(line, tolerance))[:MOST_WORST],
        "warnings": _warnings(runner),
    }


def drivers(runner: Runner, worst: Sequence[Line], count: int) -> list[dict[str, Any]]:
    """Run the worst trials again without each source of error, and say how much better they do.

    Unlike a correlation, this is not misled by corners, where every error is large at once.
    """
    campaign, drawer = runner.campaign, runner.drawer
    worst = worst[: len(worst) if campaign.linear else max(1, count // _TRIALS_A_PROBE)]
    tolerance, draws = (
        campaign.monitor.tube(campaign.plan),
        [drawer.draw(x["trial"]) for x in worst],
    )
    probes = [
        (source, line, draw)
        for source in SOURCES
        for line, whole in zip(worst, draws, strict=True)
        if (draw := drawer.without(whole, source))
    ]
    results: dict[str, list[tuple[Line, Line]]] = {}
    for (source, line, _), trial in zip(probes, runner.run([p[2] for p in probes]), strict=True):
        results.setdefault(source, []).append((line, trial.line))
    found = [_compared(source, pairs, tolerance) for source, pairs in results.items()]
    return sorted(found, key=lambda x: (-x["mended"], -(x["robustness"] or 0.0), -x["error"]))


def exit_code(result: Mapping[str, Any]) -> int:
    """Return 0 if all were satisfied with nothing logged, 1 if not, and 4 if some are not done."""
    if result["count"] < result["asked"]:
        return 4
    return int(
        result["satisfied"] < result["count"] or bool(result["violations"] or result["cut_short"])
    )


def _tally(lines: Sequence[Line]) -> dict[str, Any]:
    values = [line["robustness"] for line in lines if line["robustness"] is not None]
    spread = np.quantile(values, [0, 0.5, 1]).tolist() if values else [None] * 3
    return {
        "count": len(lines),
        "satisfied": sum(line["verdict"] == "satisfied" for line in lines),
        "robustness": dict(zip(("least", "median", "most"), spread, strict=True)),
    }


def _counted(names: Iterable[str | None]) -> dict[str, int]:
    return dict(Counter(filter(None, names)).most_common())


def _strain(line: Line, tolerance: Iterable[float]) -> float:
    """Return the greatest error as a share of its state's tolerance."""
    errors = (math.inf if error is None else error for error in line["max_error"].values())
    return float(min(max(e / size for e, size in zip(errors, tolerance, strict=True)), 1e100))


def _rank(line: Line, tolerance: Iterable[float]) -> tuple[bool, float, float]:
    robustness = -math.inf if line["robustness"] is None else line["robustness"]
    return line["verdict"] == "satisfied", robustness, -_strain(line, tolerance)


def _compared(
    source: str, pairs: Sequence[tuple[Line, Line]], tolerance: Iterable[float]
) -> dict[str, Any]:
    known = [(a["robustness"], b["robustness"]) for a, b in pairs]
    gains = [after - before for before, after in known if None not in (before, after)]
    before, after = np.mean([[_strain(line, tolerance) for line in pair] for pair in pairs], axis=0)
    return {
        "source": source,
        "trials": len(pairs),
        "mended": sum(a["verdict"] != "satisfied" == b["verdict"] for a, b in pairs),
        "robustness": float(np.mean(gains)) if gains else None,
        "error": float(1 - after / before) if before else 0.0,
    }


def _against_proof(campaign: Campaign, lines: Sequence[Line]) -> dict[str, Any] | None:
    robust = campaign.plan.certificate.robust
    if robust is None:
        return None
    covered = [line for line in lines if not line["beyond_proof"]]
    proved = -math.inf if robust.robustness is None else robust.robustness
    known = [line["robustness"] for line in covered if line["robustness"] is not None]
    return {
        "robustness": robust.robustness,
        "covered": len(covered),
        "below": sum(value < proved for value in known),
        "least": min(known, default=None),
        "beyond": _counted(source for line in lines for source in line["beyond_proof"] or ()),
    }


def _warnings(runner: Runner) -> list[str]:
    campaign, plant = runner.campaign, runner.campaign.plan.plant
    warnings = []
    if not runner.drawer.varies:
        warnings.append(
            "Every trial is the same run, so the share says nothing of other robots. Give "
            "[uncertainty] some bounds, or [sim] some noise or loss."
        )
    stated = Bounds.of(campaign.uncertainty, plant, campaign.rate).disturbance
    if left_out := [
        plant.signals[i] for i in np.flatnonzero(stated != campaign.bounds.disturbance)
    ]:
        warnings.append(
            f"No force in PyBullet acts as a disturbance on {', '.join(left_out)}, so that is left "
            'out. The robot "linear" has it.'
        )
    return warnings
