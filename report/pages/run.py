"""report.html: one file that needs no network and runs no script."""

from os import PathLike
from pathlib import Path

from intersample.core.files import write_text
from intersample.core.plan.plan import Plan
from intersample.report.charts.style import house_style
from intersample.report.evidence import Evidence, gather
from intersample.report.markup import Markup, document
from intersample.report.sections import listings, plots, signals, verdict
from intersample.runtime.monitor.recorder.summary import REPORT, refuse_run_file


def write_report(
    run: str | PathLike[str], out: str | PathLike[str] | None = None, animation: bytes | None = None
) -> Path:
    """Write the page of a run folder or an .mcap file, and return its path.

    By default it is the folder's report.html, or lies beside the file. `animation` is a GIF.
    """
    source = Path(run)
    evidence = gather(source)
    target = Path(out or (source / REPORT if source.is_dir() else source.with_suffix(".html")))
    refuse_run_file(source, target)
    label = f"Run {source.resolve().name}"
    headline, figures = verdict.run_headline(evidence), verdict.run_figures(evidence)
    write_text(target, _page(evidence, headline, label, figures, animation))
    return target


def write_plan_report(plan: Plan, out: str | PathLike[str]) -> Path:
    """Write the page of a plan that has not been run, and return its path."""
    headline, figures = verdict.plan_headline(plan), verdict.plan_figures(plan)
    write_text(Path(out), _page(Evidence.of_plan(plan), headline, "Plan", figures, None))
    return Path(out)


def _page(
    run: Evidence,
    headline: verdict.Headline,
    label: str,
    figures: list[Markup],
    animation: bytes | None,
) -> str:
    notes = list(dict.fromkeys([*run.notes, *run.plan.certificate.warnings]))
    with house_style():
        return document(
            f"{headline.title} \u00b7 {label}",
            verdict.banner(headline, f"Intersample \u00b7 {label}", figures, notes),
            listings.spec_section(run),
            plots.scene_section(run, animation),
            signals.outputs_section(run),
            signals.states_section(run),
            signals.inputs_section(run),
            plots.proof_section(run),
            plots.stop_section(run),
            plots.bounds_section(run),
            listings.violations_section(run),
            plots.timing_section(run),
            listings.footer(run),
        )
