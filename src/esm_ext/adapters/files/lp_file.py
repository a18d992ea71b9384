"""Reading an LP or MPS file, plain or gzipped, into HiGHS.

HiGHS's own readers pass over much that they do not understand, each release over other things,
and name no line. So the file is parsed here, and HiGHS gets the model.
"""

from __future__ import annotations

import gzip
import logging
import re
import shutil
import tempfile
from codecs import BOM_UTF8
from pathlib import Path
from typing import Any

import highspy

from esm_ext.adapters.files import lp_format, mps_format
from esm_ext.common.errors import ModelError
from esm_ext.common.files import decoded
from esm_ext.common.resources import available_cores
from esm_ext.common.tables import printable
from esm_ext.processes.helpers import warm_up
from esm_ext.solvers.highs.banner import silent_highs

logger = logging.getLogger("esm_ext")

PARSERS = {".lp": lp_format.parse, ".mps": mps_format.parse}
MOST_UNPACKED_BYTES = 4 * 2**30
# A file of this many characters holds a model that is large enough for the barrier.
LONG_TEXT = 4_000_000
# What a word processor or a web page puts in the place of plain signs.
PLAIN_SIGNS = {
    "\u2212": "-",
    "\u2264": "<=",
    "\u2265": ">=",
    **dict.fromkeys("\x96\x97", "\u2013"),  # The dashes of Windows's code page.
    **dict.fromkeys(["\xa0", *map(chr, range(0x2000, 0x200B)), *"\u202f\u205f\u3000"], " "),
    **dict.fromkeys("\u2028\u2029", "\n"),
    **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\xad", ""),
}
# Inside a word, a dash may belong to a name.
_DASH_AS_MINUS = re.compile(r"[\u2010-\u2015](?<![^\s<>=].)")


def kind_of(path: Path) -> str | None:
    """``.lp`` or ``.mps``, if the file is named as one."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in PARSERS else None


def read(path: Path) -> Any:
    """A Highs object that holds the model, with its names."""
    text = _text(path)
    if len(text) > LONG_TEXT and available_cores() > 1:
        # A solve nearly always follows, and the barrier loads on another core meanwhile.
        warm_up()
    draft = PARSERS[str(kind_of(path))](text, path)
    del text
    if not draft.size:
        raise ModelError(f"{path} holds no variables. Export it again.")
    model, warnings = _in_highs(draft.for_highs(), path)
    for warning in (*draft.words.warnings, *warnings):
        logger.warning("esm-ext: %s", printable(warning))
    return model


def _in_highs(content: Any, path: Path) -> tuple[Any, list[str]]:
    """HiGHS tells only its log what it drops or doubts."""
    model = silent_highs()
    model.setOptionValue("small_matrix_value", 1e-12)
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        logged = {"log_to_console": False, "log_file": str(log), "output_flag": True}
        for name, value in logged.items():
            model.setOptionValue(name, value)
        status = model.passModel(content)
        for name, value in {"output_flag": False, "log_file": "", "log_to_console": True}.items():
            model.setOptionValue(name, value)
        said = re.findall(r"^(?:WARNING|ERROR): *(.+)", log.read_text("utf-8", "replace"), re.M)
    said = [" ".join(line.split()) for line in said]
    if status == highspy.HighsStatus.kError:
        raise ModelError(f"HiGHS refuses the model in {path}: {'; '.join(said[:3])}. Correct that.")
    return model, [f"{path}: HiGHS warns: {line}" for line in said]


def _text(path: Path) -> str:
    data = _unpacked(path)
    try:
        text = decoded(data, path, ModelError)
    except ModelError:
        # CPLEX writes Latin-1. A wrong guess at a code page can change only how a name looks.
        text = decoded(data.removeprefix(BOM_UTF8).decode("latin-1").encode(), path, ModelError)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"{path}, line {line}, is not text. Export the file again.")
    if not text.isascii():
        for sign, plain in PLAIN_SIGNS.items():
            text = text.replace(sign, plain)
        text = _DASH_AS_MINUS.sub("-", text)
    return text.rstrip("\x1a")


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.read_bytes()
    # On disk first, so that a file beyond the limit does not fill the memory.
    with gzip.open(path) as source, tempfile.TemporaryFile() as target:
        room = min(MOST_UNPACKED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free)
        while block := source.read(2**22):
            if target.tell() + len(block) > room:
                raise ModelError(
                    f"{path} unpacks to more than {room / 2**20:,.0f} MiB, which is the limit "
                    "or all the temporary space. Unpack it yourself, and give that file."
                )
            target.write(block)
        target.seek(0)
        return target.read()
