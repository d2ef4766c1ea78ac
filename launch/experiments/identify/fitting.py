"""From a scenario and a log to the fitted copy, its page, and the lines for the terminal."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomlkit

from intersample.core.errors import InputError
from intersample.core.files import read_text, write_text
from intersample.core.stl.parser import parse_for
from intersample.core.system.feedback.observability import require_observable
from intersample.experiments.identification.fit.model import Structure
from intersample.experiments.identification.fit.samples import Log
from intersample.experiments.identification.result import EVIDENCE, Identification, identify
from intersample.launch.experiments.identify.scenario_copy import fill_in, table
from intersample.launch.scenario.document import MAX_BYTES, apply_overrides, find_scenario
from intersample.launch.scenario.scenario import load_scenario
from intersample.launch.terminal.lines.layout import Lines
from intersample.runtime.executor.control.gains import LINK_TIME
from intersample.sim.settings import LINEAR
from intersample.traces.log import read_log
from intersample.traces.table.reading import Reading

_OF_A_URDF = ("joints", "drive", "friction", "damping", "mass_scale")
_MOST_TERMS = 16  # on the terminal; the page has them all


@dataclass(frozen=True, eq=False)
class Source:
    """A log, and what is known of the link that runs will use."""

    path: Path
    log: Log
    rate: float  # Hz, for the executor
    link: float  # seconds by which the link delays feedback
    own: bool = False


class Fitting:
    """Whatever can be wrong with the arguments is found here, before a robot moves."""

    def __init__(
        self, name: str, overrides: Sequence[str], keep: Sequence[str], out: Path, log: Path | None
    ) -> None:
        self.scenario, self.out, self._log = load_scenario(name, overrides), out, log
        self._path, self._page = find_scenario(name), out.with_name(f"{out.stem}.html")
        if out.is_dir() or out.suffix.lower() != ".toml":
            raise InputError(f"--out {out}: name a file that ends in .toml, such as fitted.toml.")
        for given in (self._path, log):
            if given and given.exists() and out.exists() and out.samefile(given):
                raise InputError(f"--out {out} would replace {given}. Name another file.")
        self._document = tomlkit.parse(read_text(self._path, MAX_BYTES))
        apply_overrides(self._document, overrides)
        plant = self.scenario.plant
        with self.scenario.blamed():
            require_observable(plant)
        # A URDF's joints are double integrators by construction. Unless the scenario can do
        # without the URDF, only their bounds are open.
        self._joints = plant.arm is not None and plant.arm.actuated is None
        whole = "A" in self._document.get("plant", {})
        fixed = self._joints and not (whole and _stands_alone(name, overrides))
        self.structure = Structure.of(plant, plant.states if fixed else keep)

    def read(self, reading: Reading) -> Source:
        """Read the user's log. Only inputs need --hold: sensors are interpolated."""
        assert self._log is not None
        plant, rate = self.scenario.plant, self.scenario.executor.rate
        trace = read_log(self._log, [*plant.measured, *plant.inputs], replace(reading, hold=False))
        y, u = np.hsplit(trace.values, [len(plant.measured)])
        notes = [note for note in (*trace.warnings, *trace.notes) if "--hold" not in note]
        log = Log(trace.times, y, u, notes, reading.hold)
        return Source(self._log, log, rate, 3 / rate + LINK_TIME)

    def finish(self, source: Source, report: bool) -> tuple[Identification, dict[str, str]]:
        """Fit, and write the copy and the page. Return the result, and where each file is."""
        scenario, document = self.scenario, self._document
        try:
            result = identify(
                self.structure, source.log, source.link, scenario.planner.tau, source.own
            )
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
        fill_in(document, result)
        notes = []
        if source.rate != scenario.executor.rate:
            table(document, "executor")["rate"] = source.rate
            notes.append(f"[executor] rate is now the robot's own, {source.rate:g} Hz.")
        moved = self.out.resolve().parent != self._path.resolve().parent
        if self._joints and result.terms():
            for key in _OF_A_URDF:
                document["sim"].pop(key, None)
            document["sim"]["robot"] = LINEAR
            notes.append(f'[sim] robot is now "{LINEAR}", so that it simulates the fitted plant.')
        elif moved and Path(scenario.sim.robot).is_absolute():
            table(document, "sim")["robot"] = scenario.sim.robot
        if not isinstance(scenario.planner.model, str | None):
            notes.append("[planner] model was made for the first guess. Replace it, or remove it.")
        result = replace(result, log=replace(result.log, notes=[*result.log.notes, *notes]))
        write_text(self.out, tomlkit.dumps(document))
        written = {"scenario": str(self.out), "log": str(source.path)}
        if report:
            from intersample.experiments.identification.page import page

            write_text(self._page, page(result, source.path.resolve().name))
            written["report"] = str(self._page)
        return result, written


def _stands_alone(name: str, overrides: Sequence[str]) -> bool:
    """Tell whether a scenario names nothing that only its URDF gives."""
    with suppress(InputError):
        bare = load_scenario(name, [*overrides, "sim={}"])
        if bare.task.spec:
            parse_for(bare.plant, bare.task.spec, bare.regions, bare.planner.horizon)
        return True
    return False


def result_lines(result: Identification, written: dict[str, str]) -> Lines:
    """Return a fit in words."""
    terms, bounds, found = result.terms(), result.uncertainty, result.validation
    shown = [
        f"{t.name} = {t.value:.5g}"
        + (f" +- {t.error:.2g}" if t.determined and t.error else ", not determined")
        + f" (guess {t.guess:.5g})"
        for t in terms[:_MOST_TERMS]
    ]
    shown += [f"and {len(terms) - _MOST_TERMS} more"] * (len(terms) > _MOST_TERMS)
    rubbing = [
        f"{size:.3g} of {unit}, against {name}" for name, (size, unit) in result.friction().items()
    ]
    scores = [f"{max(s, 0):.1%} of {name}" for name, s in found.scores.items() if s is not None]
    delay, lag = result.lateness()
    tables = (("disturbance", bounds.disturbance), ("noise", bounds.noise))
    sizes = [f"{key} " + ", ".join(f"{k} {v:g}" for k, v in each.items()) for key, each in tables]
    return [
        ("Log", f"{written['log']}: {len(result.samples.t):,} samples, {result.fitted:,} fitted"),
        ("Plant", "\n".join(shown) or "as given"),
        ("Dry friction", "; ".join(rubbing)),
        ("Delay", f"{delay:g} ms" + f", and a lag of {lag:g} ms" * bool(lag)),
        (
            "Validated" if result.validated else "Not validated",
            f"predicts {', '.join(scores)}, {found.horizon:.2g} s ahead, where it was not fitted"
            if scores
            else "no motion was held out",
        ),
        ("Uncertainty", "; ".join([f"gain {bounds.gain:g}", *sizes, f"delay {bounds.delay:g}"])),
        *(("Note", note) for note in [*result.notes(), EVIDENCE]),
        ("Written", ", ".join(written[key] for key in ("scenario", "report") if key in written)),
    ]
