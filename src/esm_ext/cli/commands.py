"""The core's commands. Plugins add theirs through ``esm_ext_commands``."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from esm_ext.adapters.handle import Handle
from esm_ext.adapters.loading import open_model
from esm_ext.cli.options import PATH, Flags, require_outputs, shared_flags
from esm_ext.context import Context
from esm_ext.plotting import new_figure, save_figure
from esm_ext.problem import Floats
from esm_ext.registry import registry
from esm_ext.settings import resolve
from esm_ext.steps import Section
from esm_ext.tables import cell, text_table

NOT_OPTIMAL = 3
LARGEST_DIFFERENCES = 8


@click.command()
@click.argument("model", type=PATH)
@click.option("-o", "--output", type=PATH, help="Save the solved model; a folder means CSV.")
@click.option("--report", "report_path", type=PATH, help="Save the report as JSON.")
@shared_flags
def solve(model: Path, output: Path | None, report_path: Path | None, flags: Flags) -> None:
    """Solve MODEL and check the answer.

    MODEL is a PyPSA NetCDF or CSV folder, a Calliope YAML or NetCDF, a linopy NetCDF, an LP or
    an MPS. The exit code is 3 if there is no proven optimum.
    """
    require_outputs([model], output, report_path)
    handle = flags.open(model)
    report = handle.solve(flags.settings_for(handle), flags.solver_for(handle))
    click.echo(f"\n{report}")
    if report_path:
        report.save(report_path)
    has_answer = report.objective is not None and math.isfinite(report.objective)
    if output and has_answer and report.status != "imprecise":
        handle.save(output)
    elif output:
        click.echo(f"{output} was not written, as there is no answer.", err=True)
    if report.status != "optimal":
        raise SystemExit(NOT_OPTIMAL)


@click.command()
@click.argument("model", type=PATH)
@shared_flags
def compare(model: Path, flags: Flags) -> None:
    """Solve MODEL with and without esm-ext, and show how times and results differ."""
    _side_by_side(lambda: flags.open(model), flags)


@click.command()
@click.option("--days", default=200, type=click.IntRange(1, 365), help="Days of weather.")
def demo(days: int) -> None:
    """Solve a generated PyPSA model with and without esm-ext."""
    from esm_ext.examples import demo_network

    click.echo(f"Wind, solar, gas, batteries and hydrogen for {days} days in three-hour steps.")
    _side_by_side(lambda: open_model(demo_network(days)), Flags({}, None, {}, None, quiet=True))


def _side_by_side(load: Callable[[], Handle], flags: Flags) -> None:
    stock, ours = load(), load()
    solver = flags.solver_for(ours)
    click.echo("Solving with esm-ext ...")
    started = time.perf_counter()
    report = ours.solve(flags.settings_for(ours), solver)
    our_seconds = time.perf_counter() - started
    click.echo("Solving stock ...")
    started = time.perf_counter()
    status, objective = stock.solve_stock(solver)
    stock_seconds = time.perf_counter() - started
    rows = [
        {
            "run": run,
            "status": ended,
            "objective": None if value is None else f"{value:.10g}",
            "seconds": round(seconds, 2),
            "checked": checked,
        }
        for run, ended, value, seconds, checked in (
            ("stock", status, objective, stock_seconds, None),
            ("esm-ext", report.status, report.objective, our_seconds, report.check.passed),
        )
    ]
    click.echo(f"\n{text_table(rows)}\n\nStock took {stock_seconds / our_seconds:.1f}x as long.")
    if status != "optimal" or report.status != "optimal" or report.objective is None:
        raise SystemExit(NOT_OPTIMAL)
    difference = abs(report.objective - objective) / (abs(objective) or 1.0)
    click.echo(f"The objectives differ by {difference:.1e} of their size.")
    click.echo("\nLargest differences (where several optima tie, each run may return another):")
    click.echo(text_table(_differences(stock.results(), ours.results())[:LARGEST_DIFFERENCES]))


def _differences(stock: dict[str, Floats], ours: dict[str, Floats]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for name in sorted(stock.keys() & ours.keys()):
        theirs, mine = np.nan_to_num(stock[name]), np.nan_to_num(ours[name])
        if theirs.shape == mine.shape and theirs.size:
            difference = float(np.abs(theirs - mine).max())
            size = float(max(np.abs(theirs).max(), np.abs(mine).max())) or 1.0
            rows.append({"result": name, "difference": difference, "of largest": difference / size})
    return sorted(rows, key=lambda row: -row["of largest"])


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
