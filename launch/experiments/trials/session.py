"""Beginning, resuming and replaying the trials of one folder."""

import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count as counting
from pathlib import Path
from typing import Any

from intersample.core.errors import InputError, RunError
from intersample.core.plan.file import load_plan, plan_to_json, save_plan
from intersample.core.plan.plan import Plan
from intersample.core.system.uncertainty import Uncertainty
from intersample.experiments.trials import folder as files
from intersample.experiments.trials.campaign import Campaign
from intersample.experiments.trials.results import drivers, summarise
from intersample.experiments.trials.sentences import command
from intersample.experiments.trials.stepping.single import DrawnRobot, loop_for
from intersample.experiments.trials.trial import Runner
from intersample.experiments.trials.workers import require_dask, run_chunks
from intersample.launch.scenario.scenario import Scenario, load_scenario
from intersample.launch.supervisor import run_folder
from intersample.launch.supervisor.preparation import allowing_for_noise, given_plan
from intersample.launch.terminal.progress import Progress
from intersample.runtime.monitor.recorder.summary import PLAN, REPORT, write_summary

USUAL_COUNT = 1000
MAX_JOBS = 256

_BAR_WIDTH = 24
_LOG_STEPS = 10  # lines of progress, where there is no terminal to redraw one


@dataclass(frozen=True)
class Request:
    """What was asked of `trials`. What is None comes from a folder that is resumed, or is usual."""

    scenario: str
    plan: Path | None = None
    overrides: Sequence[str] = ()
    out: Path | None = None
    count: int | None = None
    seed: int | None = None
    jobs: int | None = None
    cluster: str | None = None
    report: bool = True

    def check(self) -> None:
        """Refuse what is past a limit, before anything is planned."""
        for flag, value, most in (
            ("count", self.count, files.MAX_TRIALS),
            ("jobs", self.jobs, MAX_JOBS),
        ):
            if (value or 0) > most:
                raise InputError(f"--{flag} is {value:,}; the limit is {most:,}.")
        if self.jobs and self.cluster:
            raise InputError("--cluster uses all of its workers. Drop it, or --jobs.")
        if self.cluster:
            require_dask()


def carry_out(request: Request, progress: Progress) -> dict[str, Any]:
    """Run the trials that are not done yet, and return trials.json's content with its `folder`."""
    folder, runner, count = _open(request, progress)
    about = {"seed": runner.campaign.seed, "asked": count}
    with closing(files.Ledger(folder, len(runner.campaign.plan.plant.states))) as ledger:
        files.write_result(folder, about)
        (folder / REPORT).unlink(missing_ok=True)
        try:
            _run_missing(request, runner, ledger, count, progress)
        except KeyboardInterrupt:
            pass
        except RunError as error:
            kept = f"{len(ledger.first(count)):,} trials are kept. Go on with: {command(folder)}"
            raise RunError(f"{str(error).rstrip('.')}. {kept}") from None
        lines = ledger.first(count)
        result = {**about, **summarise(runner, lines), "drivers": []}
        with suppress(KeyboardInterrupt):
            if len(lines) == count:
                progress.status("Finding what drives the worst trials")
                result["drivers"] = drivers(runner, result["worst"], count)
            if len(lines) == count and request.report:
                from intersample.experiments.trials.page.sections import write_page

                progress.status("Writing the report")
                write_page(folder, runner, result, lines, ledger.errors(count))
        files.write_result(folder, result)
    return {**result, "folder": str(folder)}


def replay(request: Request, number: int, progress: Progress) -> dict[str, Any]:
    """Run one trial through to its stop, and return the summary of its run folder."""
    if number > files.MAX_TRIALS:
        raise InputError(f"--replay is {number:,}; the limit is {files.MAX_TRIALS:,}.")
    home, runner, _ = _open(request, progress)
    names = (f"trial-{number}" + f"-{again}" * (again > 1) for again in counting(1))
    folder = next(home / name for name in names if not (home / name).exists())
    progress.status(f"Running trial {number}")
    robot = DrawnRobot(runner.campaign, runner.drawer.draw(number))
    summary = loop_for(runner.campaign, robot, folder).run().summary
    summary["trial"] = {"number": number, "seed": runner.campaign.seed}
    write_summary(folder, summary)
    return run_folder.with_report(folder, summary, request.report)


def _open(request: Request, progress: Progress) -> tuple[Path, Runner, int]:
    """Return the folder, which is made or else checked to hold the same trials; and the count."""
    request.check()
    source = Path(request.scenario)
    origin = files.read_result(source) if source.is_dir() else None
    out = source if origin and request.out is None else request.out
    earlier = files.read_result(out) if out else None
    known = earlier or origin or {"seed": 0, "asked": USUAL_COUNT}
    seed = known["seed"] if request.seed is None else request.seed
    count = request.count or min(known["asked"], files.MAX_TRIALS)
    scenario = load_scenario(request.scenario, request.overrides)
    if out and earlier:
        plan = load_plan(out / PLAN)
        _require_same(request, out, scenario, plan, seed == earlier["seed"])
    else:
        _require_unused(out)
        given = request.plan or (source / PLAN if origin else None)
        plan = (
            given_plan(scenario, given, progress) if given else scenario.make_plan(progress.status)
        )
    with scenario.blamed():
        runner = Runner(campaign_of(scenario, plan, seed))
    for warning in (*plan.certificate.warnings, *runner.campaign.controller.warnings):
        progress.warn(warning)
    if not (out and earlier):
        out = run_folder.claim(out, f"{Path(scenario.source).stem}-trials", scenario.to_toml())
        save_plan(plan, out / PLAN)
        files.write_result(out, {"seed": seed, "asked": count})
    return out, runner, count


def campaign_of(scenario: Scenario, plan: Plan, seed: int) -> Campaign:
    """Return the trials of a plan. With no [uncertainty], they are within the plan's proof."""
    scenario.monitor.check(plan)
    robust, scenario = plan.certificate.robust, allowing_for_noise(scenario, plan, simulated=True)
    bounds = scenario.uncertainty or (robust.uncertainty if robust else Uncertainty())
    campaign = Campaign(plan, scenario.rig(), scenario.executor, scenario.monitor, bounds, seed)
    campaign.check()
    return campaign


def _require_unused(out: Path | None) -> None:
    run_folder.require_unused(out)
    for name in (files.LINES, files.MOTIONS):
        if out and (out / name).exists():
            raise InputError(f"--out {out} holds {name}, but no {files.RESULT}. Name a new folder.")


def _require_same(request: Request, out: Path, scenario: Scenario, plan: Plan, seed: bool) -> None:
    same = {
        "seed": seed,
        "scenario": scenario.to_toml() == load_scenario(out / run_folder.SCENARIO).to_toml(),
        "plan": not request.plan or plan_to_json(load_plan(request.plan)) == plan_to_json(plan),
    }
    if differing := [key for key, equal in same.items() if not equal]:
        raise InputError(
            f"{out} holds trials of another {' and '.join(differing)}. Name a new folder with "
            f"--out, or go on with those: {command(out)}"
        )


def _run_missing(
    request: Request, runner: Runner, ledger: files.Ledger, count: int, progress: Progress
) -> None:
    missing = set(range(1, count + 1)) - set(ledger.lines)
    chunks, due, began = sorted(set(map(runner.chunk_of, missing))), len(missing), time.monotonic()
    failed = sum(line["verdict"] != "satisfied" for line in ledger.first(count))
    step = -1

    def idle() -> None:
        progress.status(f"Waiting for a worker to join {request.cluster}")

    progress.status(
        f"Running {due:,} trials" + f"; {count - due:,} are done already" * (due < count)
    )
    with closing(run_chunks(runner, chunks, count, request.jobs, request.cluster, idle)) as results:
        for trials in results:
            new = [trial for trial in trials if trial.line["trial"] in missing]
            ledger.add(new)
            missing -= {trial.line["trial"] for trial in new}
            failed += sum(trial.line["verdict"] != "satisfied" for trial in new)
            done = count - len(missing)
            left = (time.monotonic() - began) * len(missing) / (due - len(missing))
            bar = ("=" * (done * _BAR_WIDTH // count)).ljust(_BAR_WIDTH)
            if progress.interactive or step < (step := done * _LOG_STEPS // count):
                progress.status(
                    f"[{bar}] {done:,} of {count:,}, {failed:,} failed, {left:.0f} s left"
                )
