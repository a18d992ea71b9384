"""The core's commands. Plugins add theirs through ``esm_ext_commands``."""

from __future__ import annotations

import time
from pathlib import Path

import click

from esm_ext.adapters import publishing
from esm_ext.cli.options import NOT_OPTIMAL, PATH, Flags, shared_flags
from esm_ext.cli.outputs import command_files, require_outputs
from esm_ext.common.errors import EsmExtError, UnsupportedModelError, did_you_mean
from esm_ext.common.files import rehearsal
from esm_ext.common.plotting import new_figure, save_figure
from esm_ext.common.tables import cell, text_table
from esm_ext.problems.solution import Status
from esm_ext.protocol.context import Context
from esm_ext.protocol.described_settings import described_settings
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.offers import Section
from esm_ext.protocol.registry import registry
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.yaml_input import parse_duration
from esm_ext.reports.report import Report
from esm_ext.solvers.solver import Solver


@click.command()
@click.argument("model", type=PATH)
@click.option("-o", "--output", type=PATH, help="Save the solved model; a folder means CSV.")
@click.option("--report", type=PATH, help="Save the report: JSON, or FILE.html.")
@click.option("--time-limit", metavar="TIME", help="Stop solving after this long, such as 30m.")
@shared_flags
def solve(
    model: Path, output: Path | None, report: Path | None, time_limit: str | None, flags: Flags
) -> None:
    """Solve MODEL and check the answer.

    MODEL is a PyPSA NetCDF or CSV folder, a Calliope YAML or NetCDF, a linopy NetCDF, or an LP or
    MPS file. The exit code is 3 if there is no proven optimum.

    \b
    Examples:
      esm-ext solve network.nc -o solved.nc --report report.html
      esm-ext solve model.mps --time-limit 10m --solver-option mip_rel_gap=0.01
    """
    command_files().add([model], [output] if output else [])
    require_outputs([], report)
    limit, started = time_limit and parse_duration(time_limit), time.perf_counter()
    handle = flags.open(model)
    settings, solver = flags.settings_for(handle), flags.solver_for(handle)
    if output:
        # Only the framework knows what it cannot save.
        with rehearsal():
            handle.save(output)
    solver, loaded = _limited(solver, limit) if limit else solver, time.perf_counter()
    with flags.progress():
        # It explains by itself.
        solved = handle.solve({**settings, "hints": False}, solver)
    solved.add_time("build", time.perf_counter() - loaded - solved.seconds)
    solved.add_time("load", loaded - started)
    solved.model = f"{handle.name} ({model.name})" if handle.name else model.name
    context = Context(resolve(settings), solver)
    # The answer is saved first, and a failure of one output does not cost the others.
    try:
        if output and _is_worth_saving(solved, context):
            handle.save(output)
        elif output:
            click.echo(f"{output} was not written, as there is no answer.", err=True)
    finally:
        publishing.with_results(solved, handle)
        if Status(solved.status).has_no_optimum:
            solved.explanation = _diagnosis(handle, context)
        try:
            click.echo(f"\n{solved}\n" * flags.verbose + f"\n{solved.summary()}")
        finally:
            if report:
                solved.save(report)
    if solved.status != "optimal":
        raise SystemExit(NOT_OPTIMAL)


def _is_worth_saving(report: Report, context: Context) -> bool:
    """A limit may leave a point that misses its constraints."""
    if report.status == "optimal":
        return True
    misses = report.check.primal is not None and not report.check.is_feasible(context.tolerances)
    return report.has_answer and report.status != "imprecise" and not misses


def _limited(solver: Solver, seconds: float) -> Solver:
    names = [own for own, ours in solver.dialect.equivalents().items() if ours == "time_limit"]
    if not names:
        raise EsmExtError(
            f"esm-ext does not know {solver.name}'s option for a time limit. Give it with "
            "--solver-option."
        )
    # Some solvers take only whole seconds.
    whole = int(seconds) if seconds.is_integer() else seconds
    return solver.without(*names).with_options({names[0]: whole})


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
    """Describe MODEL's size and numbers, with advice, without solving it.

    \b
    Example:
      esm-ext inspect network.nc --plot ranges.png
    """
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


@click.command("settings")
@click.argument("plugin", required=False)
def settings_command(plugin: str | None) -> None:
    """List the settings, or those of one PLUGIN, with their defaults.

    Give a setting with --set, or under esm_ext in the solver options of your model.

    \b
    Example:
      esm-ext settings barrier
    """
    described = described_settings()
    if plugin and plugin not in described:
        raise EsmExtError(f"Unknown plugin {plugin!r}. {did_you_mean(plugin, registry().infos)}")
    rows = described[plugin] if plugin else [row for own in described.values() for row in own]
    click.echo(text_table(rows, most=len(rows)))
