"""Commands that start from a scenario."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from intersample.core.errors import InputError, suggest
from intersample.core.files import read_text, write_text
from intersample.core.plan.file import save_plan
from intersample.launch.commands import options as o
from intersample.launch.terminal.console import Terminal, show

_FREE = 'model = "free"          # no discrete model ties the samples, so it takes less input\n'


def plan(
    scenario: o.ScenarioName,
    out: Annotated[
        Path, Option("--out", "-o", metavar="FILE", help="Where to write the plan.")
    ] = Path("plan.json"),
    report: Annotated[Path | None, Option(metavar="FILE", help="Also draw it, as a page.")] = None,
    overrides: o.Overrides = None,
    as_json: o.AsJson = False,
) -> None:
    """Plan and certify, without running."""
    from intersample.launch.scenario.document import find_scenario
    from intersample.launch.scenario.scenario import load_scenario
    from intersample.launch.terminal.lines.plan import plan_lines
    from intersample.runtime.monitor.recorder.summary import plain

    loaded = load_scenario(scenario, overrides or ())
    files = [path.resolve() for path in (find_scenario(scenario), out, report) if path]
    if len(set(files)) < len(files):
        raise InputError("the scenario, --out and --report must be three different files.")
    with Terminal() as terminal:
        made = loaded.make_plan(terminal.status)
    save_plan(made, out)
    lines = [*plan_lines(made), *(("Warning", text) for text in made.certificate.warnings)]
    lines.append(("Written", str(out)))
    if report:
        from intersample.report import write_plan_report

        lines.append(("", str(write_plan_report(made, report))))
    shape = {"intervals": len(made.X), "tau": made.tau, "degree": made.degree}
    bounds = {"theorem5": made.theorem5, "exact": made.exact}
    result = {"plan": out, **shape, "certificate": made.certificate.to_json(), "bounds": bounds}
    show(as_json, plain(result), lines)


def model(
    scenario: o.ScenarioName, overrides: o.Overrides = None, as_json: o.AsJson = False
) -> None:
    """Show the discrete model, the least degree, and whether the plant interpolates the model."""
    from intersample.launch.scenario.scenario import load_scenario
    from intersample.launch.terminal.lines.plan import model_lines
    from intersample.runtime.monitor.recorder.summary import plain

    report = load_scenario(scenario, overrides or ()).describe_model()
    show(as_json, plain(vars(report)), model_lines(report))
    raise Exit(0 if report.interpolates else InputError.exit_code)


def new(
    name: Annotated[
        str | None, Argument(help="A built-in, or a name of your own. Leave out to list them.")
    ] = None,
    template: Annotated[
        str | None, Option("--from", metavar="BUILT-IN", help="What to copy, if not NAME.")
    ] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Default: NAME.toml.")
    ] = None,
    as_json: o.AsJson = False,
) -> None:
    """Copy a built-in scenario to edit."""
    from intersample.launch.scenario.document import MAX_BYTES, built_ins

    texts = {key: read_text(path, MAX_BYTES) for key, path in built_ins().items()}
    if name is None:
        about = {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}
        show(as_json, about, about.items())
        return
    stem = name.removesuffix(".toml")
    template = template or (stem if stem in texts else "double-integrator")
    if template not in texts:
        raise InputError(f"--from {template}: no such built-in. {suggest(template, texts)}")
    path = out or Path(f"{stem}.toml")
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or remove it first.")
    text = texts[template]
    if stem != template and not re.search(r"(?m)^model =", text):
        text = re.sub(r"(?m)^tau = .*\n", lambda line: line[0] + _FREE, text)
    write_text(path, text)
    lines = [("Written", f"{path}, a copy of {template}"), ("Next", f"intersample run {path}")]
    show(as_json, {"scenario": str(path), "from": template}, lines)
