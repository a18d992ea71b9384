"""Text in a CSV folder that a spreadsheet would run as a formula."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from esm_ext.common.tables import printable

logger = logging.getLogger("esm_ext")

# A cell that begins like a formula, with the separator before it. A number or a sense is none.
_FORMULA = re.compile(
    r'[,\n]"?+((?!(?:=+|[-+](?:[\d.]++(?:e[-+]?\d++)?|inf)?)"?[,\n])[-+=@].*?)"?[,\n]'
)


def warn_of_formulas(folder: Path) -> None:
    """Escaping such a name would change it for the framework that reads the folder again."""
    for file in sorted(folder.rglob("*.csv")) if folder.is_dir() else ():
        text = f"\n{file.read_text('utf-8', 'replace')}\n"
        if found := _FORMULA.search(text):
            logger.warning(
                "esm-ext: %s, line %d: a spreadsheet would run %s as a formula. Import the "
                "folder's tables as text, or rename that.",
                file,
                text.count("\n", 0, found.start(1)),
                printable(f"{found[1]!r:.60}"),
            )
            return
