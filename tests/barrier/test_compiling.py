"""The kernels are compiled once, whoever ends first, and are found again."""

import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from esm_ext.api import EsmExtError
from esm_ext.barrier.jit import compiling, kernel_folders
from support.common import cli, run_python

# Solves by the barrier in this process, and ends with code 7 if Numba compiles anything.
WITHOUT_COMPILING = """
import os
from numba.core import event
class Compiles(event.Listener):
    def on_start(self, _): os._exit(7)
    def on_end(self, _): pass
event.register("numba:run_pass", Compiles())
from esm_ext.barrier import task
from esm_ext.barrier.jit import kernel_folders
from esm_ext.barrier.task import load
{change}
import numpy as np
from esm_ext.api import Problem
from esm_ext.barrier.driver.inner import as_arrays
from esm_ext.barrier.interface import Request
load()
sides = dict(row_lower=[4, 1], row_upper=[4, 1])
problem = Problem.from_arrays([[1, 1, 0], [1, 2, -1]], [3, 2, 2], **sides)
print(round(problem.objective(task.solve(as_arrays(problem), Request(1e-12, 1e-8)).primal), 6))
"""
SHORT_JOB = """
import logging, threading
from esm_ext.processes import helpers
logging.getLogger("esm_ext").addFilter(lambda record: print(record.getMessage()) or told.set())
told = threading.Event()
helpers.warm_up()
told.wait()
"""


def solves_without_compiling(change="", **environment):
    done = run_python(WITHOUT_COMPILING.format(change=change), **environment)
    assert done.returncode in (0, 7), done.stderr
    return done.stdout == "18.0\n" and not done.stderr


def compilers(folder):
    found = psutil.process_iter(["cmdline"])
    return [each for each in found if str(folder) in " ".join(each.info["cmdline"] or ())]


def test_short_jobs_that_start_together_leave_one_compilation(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", SHORT_JOB]
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert [job.communicate()[0] for job in jobs] == [compiling.NOTICE + "\n"] * 3
    assert not compiling.compiled_folder()
    assert not psutil.wait_procs(compilers(tmp_path), compiling.MOST_SECONDS)[1]
    folder = compiling.compiled_folder()
    assert [each for each in folder.parent.iterdir() if each.is_dir()] == [folder]
    assert solves_without_compiling()


def test_portable_code_serves_another_processor(tmp_path, monkeypatch):
    ready = compiling.compile_kernels()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    shutil.copytree(ready, kernel_folders.destination(portable=False))
    done = cli("compile", "--portable")
    assert done.exit_code == 0 and done.output.count("Compiling") == 1
    assert solves_without_compiling("kernel_folders.processor_name = lambda: 'another'")
    assert (
        len([each for each in compiling.compiled_folder().parent.iterdir() if each.is_dir()]) == 2
    )


@pytest.mark.parametrize("environment", [{}, {"NUMBA_CACHE_DIR": "scratch"}])
def test_a_read_only_image_brings_its_code_along(environment, tmp_path, monkeypatch):
    ready = compiling.compile_kernels()
    # Plain copies have new dates, as the files in an image's layer do.
    package, ignore = Path(compiling.__file__).parents[2], shutil.ignore_patterns("__pycache__")
    shutil.copytree(package, tmp_path / "esm_ext", ignore=ignore, copy_function=shutil.copy)
    beside = tmp_path / "esm_ext" / kernel_folders.BESIDE_THE_PACKAGE.relative_to(package)
    shutil.copytree(ready, beside / ready.relative_to(ready.parents[1]))
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    # Permissions do not bind root.
    read_only = "os.access = lambda *_: False"
    assert solves_without_compiling(read_only, PYTHONPATH=str(tmp_path), **environment)


def test_damaged_code_is_removed_for_the_next_process(tmp_path, monkeypatch):
    ready = compiling.compile_kernels()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = shutil.copytree(ready, kernel_folders.destination(portable=False))
    next(folder.glob("factor.run_tasks*.nbc")).write_bytes(b"cut off")
    assert not solves_without_compiling()
    assert not folder.exists()


def test_a_compilation_is_bounded_in_time_and_says_why_it_failed(tmp_path, monkeypatch):
    impatient = "from esm_ext.barrier.jit import compiling; compiling.MOST_SECONDS = 0.2"
    (tmp_path / "sitecustomize.py").write_text(impatient)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(EsmExtError, match=r"not done within.*NUMBA_CACHE_DIR"):
        compiling.compile_kernels()
    assert not psutil.wait_procs(compilers(tmp_path), 30)[1] and not compiling.compiled_folder()


def test_without_a_writable_folder_the_command_names_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    done = cli("compile")
    assert done.exit_code == 1 and "Set NUMBA_CACHE_DIR" in done.output
