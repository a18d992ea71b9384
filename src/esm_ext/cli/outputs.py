"""Before a command starts its work: no output replaces an input or another output."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import click

from esm_ext.common.errors import EsmExtError
from esm_ext.common.files import is_stream, require_writable


@dataclass
class CommandFiles:
    """What one command reads and writes, as far as is known by now."""

    inputs: list[Path] = field(default_factory=list)
    outputs: list[Path] = field(default_factory=list)
    # The files of settings and solver options, by their names.
    named: dict[str, Path] = field(default_factory=dict)

    def add(
        self,
        inputs: Iterable[Path] = (),
        outputs: Iterable[Path] = (),
        named: Mapping[str, Path] = {},
    ) -> None:
        self.inputs += inputs
        self.outputs += outputs
        self.named |= named
        written = [path for path in (*self.outputs, *self.named.values()) if not is_stream(path)]
        for output, source in product(written, self.inputs):
            if _are_one(output, source):
                raise EsmExtError(
                    f"{output} is an input, and would be overwritten. Name another file."
                )
        for pair in combinations(written, 2):
            if _are_one(*pair):
                raise EsmExtError(
                    f"{pair[0]} is named twice, and would be overwritten. Name another file."
                )
            for outer, inner in (pair, pair[::-1]):
                if outer.resolve() in inner.resolve().parents:
                    raise EsmExtError(
                        f"{inner} lies in {outer}, which is written whole. Name a file outside it."
                    )


def _are_one(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return first.resolve() == second.resolve()


def command_files() -> CommandFiles:
    context = click.get_current_context(silent=True)
    return context.ensure_object(CommandFiles) if context else CommandFiles()


def require_outputs(inputs: list[Path], *outputs: Path | None) -> None:
    """Check before any work that these files can be written, and overwrite no input.

    ``Flags.open`` then holds them against the files that a model and its settings name.
    """
    command_files().add(inputs, filter(None, outputs))
    for path in filter(None, outputs):
        require_writable(path)
