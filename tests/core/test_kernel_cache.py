"""The cache of compiled kernels, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lattice_earley

CALLER = """
from lattice_earley.core.accelerate import kernel, on_first_compilation
from lattice_earley.callee import answer

@kernel
def ask():
    return answer()

on_first_compilation(lambda: print("compiling"))
print(ask())
"""
CALLEE = "from lattice_earley.core.accelerate import subroutine\n@subroutine\ndef answer():\n    return {}\n"

pytestmark = pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="nothing is compiled")


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "lattice_earley"
    (copy / "core").mkdir(parents=True)
    for name in ("__init__.py", "core/__init__.py", "core/accelerate.py", "core/kernel_cache.py"):
        shutil.copy(Path(lattice_earley.__file__).parent / name, copy / name)
    (copy / "caller.py").write_text(CALLER)
    (copy / "callee.py").write_text(CALLEE.format(1))
    return copy


def launch(package, cache):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
    command = [sys.executable, "-B", "-m", "lattice_earley.caller"]
    return subprocess.Popen(command, cwd=package.parent, env=env, stdout=subprocess.PIPE, text=True)


def output(process):
    return process.communicate()[0].split()


def test_the_cache_survives_a_race_and_sees_an_upgraded_callee(package, tmp_path):
    racing = [launch(package, tmp_path / "cache") for _ in range(2)]
    assert [output(process)[-1] for process in racing] == ["1", "1"]
    assert output(launch(package, tmp_path / "cache")) == ["1"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert output(launch(package, tmp_path / "cache")) == ["compiling", "2"]


def test_with_nowhere_to_write_kernels_compile_each_time(package):
    (package / "__pycache__").write_text("a file, so no folder can be made here")
    assert output(launch(package, package / "__pycache__")) == ["compiling", "1"]
