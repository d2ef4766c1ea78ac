"""The parts of the page that are words and tables."""

from dataclasses import asdict

from intersample.core.plan.robust import RobustCertificate
from intersample.core.stl.formula import clauses
from intersample.report.charts.requirements import window
from intersample.report.evidence import Evidence
from intersample.report.markup import Markup, number, section, table, tag
from intersample.report.sections.verdict import interval

MOST_ROWS = 200
_MOST_WAYS = 4  # states whose change in a stop is told
_TONES = {"satisfied": "good", "violated": "bad"}
_QUANTILES = {"p50": "Median", "p99": "99%", "p999": "99.9%", "max": "Worst"}
_DURATIONS = {
    "work": "Work of a tick",
    "late": "Lateness of its start",
    "latency": "From its deadline to the robot",
}


def spec_section(run: Evidence) -> Markup | None:
    """Return each clause with its window and, for a run, its verdict and robustness."""
    if run.formula is None:
        return None
    found = {entry["clause"]: entry for entry in run.summary.get("clauses", ())}
    parts, rows = clauses(run.formula), []
    for clause in parts[:MOST_ROWS]:
        start, end = window(clause)
        entry = found.get(clause.text, {})
        verdict = str(entry.get("verdict", "undecided"))
        tone = _TONES.get(verdict, "unsure") if run.summary else "plain"
        left, width = (100 * min(t / run.plan.duration, 1) for t in (start, end - start))
        bar = tag("i", css=tone, style=f"margin-left:{left:.1f}%;width:{width:.1f}%")
        span = tag("span", tag("span", bar, css="track"), f"{start:g} to {end:g} s", css="window")
        row: list[str] = [tag("code", clause.text), span]
        if run.summary:
            row += [tag("span", verdict, css=f"pill {tone}"), interval(entry.get("robustness"))]
        rows.append(row)
    heads = ["Clause", "Window", *(["Verdict", "Robustness"] if run.summary else [])]
    return section("Spec", table(heads, rows), _rest(len(parts), "clauses", "summary.json"))


def violations_section(run: Evidence) -> Markup | None:
    """Return the episodes, in the order in which they opened."""
    if not run.episodes:
        return None
    rows: list[list[str]] = [
        [
            tag("span", episode.kind, css=f"pill {'unsure' if episode.kind == 'data' else 'bad'}"),
            f"{number(episode.start, 6)} s",
            "" if episode.end is None else f"{number(episode.end, 6)} s",
            tag("span", episode.message, tag("span", episode.outcome, css="remark")),
        ]
        for episode in run.episodes[:MOST_ROWS]
    ]
    listing = table(["Check", "From", "To", "What happened"], rows, css="episodes")
    return section("Violations", listing, _rest(len(run.episodes), "episodes", "violations.jsonl"))


def tube_remark(run: Evidence) -> str:
    """Say what staying inside the tube proves."""
    tube = run.summary.get("tube") or {}
    if tube.get("implies_spec"):
        return "Staying inside the tube implies the spec."
    if tube.get("uncovered"):
        return f"The tube cannot vouch for predicates on inputs: {'; '.join(tube['uncovered'])}."
    return "This tube is not certified to imply the spec." if tube and run.plan.spec else ""


def proof_words(run: Evidence, robust: RobustCertificate) -> list[Markup]:
    """Say what the proof assumes, and whether the run kept to it."""
    bounds = [
        f"{name} "
        + (
            ", ".join(f"{k} {number(v, 3)}" for k, v in size.items())
            if isinstance(size, dict)
            else number(size, 3)
        )
        for name, size in asdict(robust.uncertainty).items()
        if size
    ]
    words = [
        f"It holds at {number(robust.rate)} Hz, within these bounds: {'; '.join(bounds) or 'none'}."
    ]
    if (seen := run.summary.get("proof")) and run.summary.get("samples"):
        likely = f" The likely one is {seen['broken']}." if seen.get("broken") else ""
        left = f"The robot left the proved tube, so one of them was false.{likely}"
        words.append("The robot stayed inside the proved tube." if seen.get("held") else left)
    return [tag("p", " ".join(words))]


def stop_words(run: Evidence) -> list[Markup]:
    """Say how far the stop went, and from which times one would not have been safe."""
    words, label = [], run.plan.plant.label
    if (stop := run.summary.get("stop")) and stop.get("travel"):
        sizes = dict(zip(run.plan.plant.states, run.tolerance.tolist(), strict=True))
        ways = sorted(stop["travel"].items(), key=lambda way: -(way[1] or 0) / sizes.get(way[0], 1))
        far = [f"{label(name)} by {number(way, 3)}" for name, way in ways[:_MOST_WAYS]]
        far += ["the rest by less of their tolerance"] * (len(ways) > _MOST_WAYS)
        began, took = number(stop.get("t")), number(stop.get("seconds"), 3)
        words.append(f"The stop began at {began} s, took {took} s and changed {', '.join(far)}.")
    if (stops := run.rehearsal) is None:
        return [tag("p", *words)] if words else []
    way = "slows down along the planned path" if stops.on_path else "brakes to the nearest rest"
    words.append(f"A stop {way}." + " None that was rehearsed is unsafe." * (not stops.unsafe))
    rows = [[f"{number(start)} s", f"{number(end)} s", what] for start, end, what in stops.unsafe]
    listing = (
        [table(["From", "To", "A stop then"], rows[:MOST_ROWS], css="episodes")] if rows else []
    )
    return [tag("p", " ".join(words)), *listing]


def timing_tables(run: Evidence) -> list[Markup]:
    """Return the executor's percentiles, and the robot's own account if it gave one."""
    timing, robot = (run.summary.get(key) or {} for key in ("timing", "robot"))
    lockstep, sentences = run.summary.get("lockstep"), []
    if timing:
        ticks, rate, missed = (number(timing.get(key)) for key in ("ticks", "rate", "missed"))
        pace = "in lockstep, where no tick has a deadline" if lockstep else f"with {missed} missed"
        sentences.append(f"The executor ran {ticks} ticks at {rate} Hz, {pace}.")
    if isinstance(causes := robot.get("dropped"), dict):
        dropped = ", ".join(f"{number(count)} {cause}" for cause, count in causes.items() if count)
        sentences.append(f"Commands that the robot dropped: {dropped or 'none'}.")
    if "clamped" in robot:
        sentences.append(f"Commands that it clamped: {number(robot['clamped'])}.")
    figures = {**robot, **timing}
    rows = [
        [name, *(number(figures.get(f"{key}_{share}_us")) for share in _QUANTILES)]
        for key, name in _DURATIONS.items()
        if figures.get(f"{key}_p99_us") is not None and (key == "work" or not lockstep)
    ]
    return [
        *([tag("p", " ".join(sentences))] if sentences else []),
        *([table(["Microseconds", *_QUANTILES.values()], rows)] if rows else []),
    ]


def footer(run: Evidence) -> Markup:
    """Return what the plan was made with, and which release recorded the run."""
    plan, proof = run.plan, run.plan.certificate
    facts = [
        f"{len(plan.X)} intervals of {plan.tau:g} s",
        f"degree {plan.degree}",
        f"guarantee: {proof.guarantee}",
        *([plan.plant.legend] if plan.plant.legend else []),
        *([] if proof.optimal else ["the search ended at its time limit"]),
        *([f"recorded by Intersample {run.recording.version}"] if run.recording.version else []),
    ]
    return tag("footer", " \u00b7 ".join(facts))


def _rest(count: int, things: str, file: str) -> Markup | None:
    words = f"These are the first {MOST_ROWS} of {count} {things}; a run's {file} has them all."
    return tag("p", words, css="remark") if count > MOST_ROWS else None
