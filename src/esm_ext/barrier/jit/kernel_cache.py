"""Numba's cache, pointed at esm-ext's folder of machine code.

Left alone, Numba reads only a cache that it can write, and only if the sources' dates and the
processor are those of the compilation. Here the folder's name vouches for sources and processor.
"""

from __future__ import annotations

import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult

from esm_ext.barrier.jit import compiling


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _file(self, folder: Path, signature: Any) -> Any:
        # One for each signature, as two processes may compile them at once.
        name = f"{self._name}.{zlib.crc32(str(tuple(signature)).encode()):x}"
        return IndexDataCacheFile(str(folder), name, source_stamp=None)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if (folder := compiling.ensure()) is None or compiling.is_compiler:
            return None
        try:
            if stored := self._file(folder, signature).load(signature):
                return CompileResult._rebuild(target_context, *stored)
        except Exception:  # A damaged file can raise anything.
            # This process compiles in memory, and the next one makes the folder anew.
            shutil.rmtree(folder, ignore_errors=True)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if compiling.is_compiler and (folder := compiling.ensure()):
            self._file(folder, signature).save(signature, result._reduce())
