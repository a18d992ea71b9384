"""The core's commands. Plugins add theirs through ``esm_ext_commands``."""

from __future__ import annotations

from pathlib import Path

import click

from esm_ext.cli.options import NOT_OPTIMAL, PATH, Flags, require_outputs, shared_flags
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.common.plotting import new_figure, save_figure
from esm_ext.common.tables import cell, text_table
from esm_ext.problems.solution import Status
from esm_ext.protocol.context import Context
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.offers import Section
from esm_ext.protocol.registry import registry
from esm_ext.protocol.resolution import resolve


@click.command()
@click.argument("model", type=PATH)
@click.option("-o", "--output", type=PATH, help="Save the solved model; a folder means CSV.")
@click.option("--report", "report_path", type=PATH, help="Save the report: JSON, or FILE.html.")
@shared_flags
def solve(model: Path, output: Path | None, report_path: Path | None, flags: Flags) -> None:
    """Solve MODEL and check the answer.

    MODEL is a PyPSA NetCDF or CSV folder, a Calliope YAML or NetCDF, a linopy NetCDF, an LP or
    an MPS. The exit code is 3 if there is no proven optimum.
    """
    require_outputs([model], output, report_path)
    handle = flags.open(model)
    settings, solver = flags.settings_for(handle), flags.solver_for(handle)
    with flags.progress():
        # It explains by itself.
        report = handle.solve({**settings, "hints": False}, solver)
    if Status(report.status).has_no_optimum:
        report.explanation = _diagnosis(handle, Context(resolve(settings), solver))
    if flags.verbose:
        click.echo(f"\n{report}")
    click.echo(f"\n{report.summary()}")
    if report_path:
        report.save(report_path)
    if output and report.has_answer and report.status != "imprecise":
        handle.save(output)
    elif output:
        click.echo(f"{output} was not written, as there is no answer.", err=True)
    if report.status != "optimal":
        raise SystemExit(NOT_OPTIMAL)


def _diagnosis(handle: Handle, context: Context) -> list[str]:
    found, settings = registry(), context.settings
    told = (
        found.call(
            name, "esm_ext_diagnose", handle=handle, settings=settings.of(name), context=context
        )
        for name in settings.plugins
    )
    try:
        return [sentence for sentences in told for sentence in sentences or ()]
    except UnsupportedModelError as reason:
        return [f"This cannot be explained, as {reason}."]


@click.command()
@click.argument("model", type=PATH)
@click.option("--plot", type=PATH, help="Draw the ranges and the asset graph into this image.")
@shared_flags
def inspect(model: Path, plot: Path | None, flags: Flags) -> None:
    """Describe MODEL's size and numbers, with advice, without solving it."""
    require_outputs([model], plot)
    handle = flags.open(model)
    problem = handle.problem
    problem.validate()
    context = Context(resolve(flags.settings_for(handle)), flags.solver_for(handle).quiet())
    kind = "MILP" if problem.is_mip else "LP"
    click.echo(f"{handle.framework} {kind}: {cell(vars(problem.size))}")
    sections: list[Section] = []
    for name in context.settings.plugins:
        arguments = {"problem": problem, "settings": context.settings.of(name), "context": context}
        sections += registry().call(name, "esm_ext_inspect", **arguments) or []
    for section in sections:
        click.echo(f"\n{section.title}\n{text_table(section.rows)}")
        if section.rows and section.note:
            click.echo(click.wrap_text(f"Advice: {section.note}", width=100))
    if plot:
        painters = [section.draw for section in sections if section.draw]
        figure = new_figure(13, 5.5 * max(len(painters), 1))
        panels = figure.subfigures(max(len(painters), 1), squeeze=False).ravel()
        for draw, panel in zip(painters, panels, strict=False):
            draw(panel)
        save_figure(figure, plot)


@click.command()
def plugins() -> None:
    """List the installed plugins."""
    found = registry()
    rows = [
        {"plugin": name, "default": info.default, "what it does": info.summary}
        for name, info in sorted(found.infos.items())
    ]
    rows += [{"plugin": n, "what it does": f"fails to load: {e}"} for n, e in found.broken.items()]
    click.echo(text_table(rows, most=len(rows)))
