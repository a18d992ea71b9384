"""The command group, and how it ends: one line for bad input, and at once for Ctrl-C."""

from __future__ import annotations

import logging
import os
import sys
import warnings

import click

import esm_ext
from esm_ext.cli import commands, comparison, compiling
from esm_ext.common.errors import MORE_MEMORY, EsmExtError, UnsupportedModelError
from esm_ext.common.tables import printable
from esm_ext.processes import helpers
from esm_ext.protocol.registry import registry
from esm_ext.solvers.highs.banner import banner_only_with_the_log

INTERRUPTED = 130


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            with banner_only_with_the_log():
                return super().invoke(ctx)
        except EsmExtError as error:
            if ctx.params["debug"]:
                raise
            message = printable(" ".join(str(error).split()))
            if isinstance(error, UnsupportedModelError):
                message = f"This command needs a plain LP or MILP, but {message}."
            raise click.ClickException(message) from None
        except MemoryError:
            if ctx.params["debug"]:
                raise
            raise click.ClickException(f"The memory ran out. {MORE_MEMORY}") from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            helpers.shut_down()
            sys.stdout.flush()
            # A normal exit would wait for solver threads that are deep in a factorisation.
            os._exit(INTERRUPTED)


def build_cli() -> click.Group:
    @click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
    @click.version_option(esm_ext.__version__, prog_name="esm-ext")
    @click.option("--debug", is_flag=True, help="Show tracebacks, and the frameworks' own logs.")
    def cli(debug: bool) -> None:
        """Solve PyPSA, Calliope and linopy models faster, and check every answer.

        \b
        Examples:
          esm-ext demo
          esm-ext solve network.nc -o solved.nc
          esm-ext explain model.yaml

        Each command has its own --help.
        """
        logging.basicConfig(level=logging.INFO if debug else logging.WARNING, format="%(message)s")
        if not debug:
            warnings.simplefilter("ignore", FutureWarning)
            for handler in logging.getLogger().handlers:
                handler.addFilter(lambda record: record.name.startswith("esm_ext"))

    own = [comparison.demo, commands.solve, commands.inspect, comparison.compare, commands.plugins]
    own += [commands.settings_command, compiling.compile_command]
    for group in (*registry().collect("esm_ext_commands"), own):
        for command in group:
            cli.add_command(command)
    return cli


def main() -> None:
    # Or PyPSA asks GitHub for its latest version as it reads a network, and without a time limit.
    os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    build_cli()(prog_name="esm-ext")
