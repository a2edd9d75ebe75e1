"""Kernels in a copy of the package, compiled by real processes."""

import importlib
import json
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import fwi_hpc
from fwi_hpc.kernel_cache import store
from tests.launching import ended, launch, started

KERNEL = """
from numba import njit
from fwi_hpc.elsewhere.far import far
from fwi_hpc.elsewhere.plain import OFFSET, Array, Model
from fwi_hpc.toy.near import near

@njit(cache=True)
def kernel(x: Array):
    return x + near() + far() + OFFSET
"""
CALLEE = "from numba import njit\n\n@njit\ndef {name}():\n    return {value}\n"
PLAIN = "OFFSET = {offset}\nArray = list[float]\n\nclass Model:\n    {body}\n"
PROGRAM = """
import json, sys
from fwi_hpc.toy.kernel import kernel
values = [kernel(json.loads(argument)) for argument in sys.argv[1:]]
print(json.dumps([values, sum(kernel.stats.cache_hits.values())]))
"""


class Install:
    def __init__(self, root):
        self.root, self.package = root, root / "fwi_hpc"
        source = Path(fwi_hpc.__file__).parent
        shutil.copytree(source / "kernel_cache", self.package / "kernel_cache")
        shutil.copy(source / "__init__.py", self.package)
        self.write("toy/kernel.py", KERNEL)
        self.write("toy/near.py", CALLEE.format(name="near", value=10))
        self.write("elsewhere/far.py", CALLEE.format(name="far", value=100))
        self.write("elsewhere/plain.py", PLAIN.format(offset=0, body="pass"))
        self.variables = {
            "PYTHONPATH": root,
            "XDG_CACHE_HOME": root / "home",
            "NUMBA_CACHE_DIR": "",
            "PYTHONDONTWRITEBYTECODE": 1,
        }

    def write(self, name, text):
        (self.package / name).parent.mkdir(exist_ok=True)
        (self.package / name).with_name("__init__.py").touch()
        (self.package / name).write_text(text)

    def command(self, *arguments):
        return [sys.executable, "-c", PROGRAM, *arguments]

    def call(self, *arguments, prefix=(), **variables):
        """The kernel's values, and how many of its versions came from the cache."""
        command = [*prefix, *self.command(*arguments)]
        self.last = launch(command, cwd=self.root, **self.variables | variables)
        assert self.last.returncode == 0, self.last.stderr
        return json.loads(self.last.stdout)

    def files(self):
        return list(self.root.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_upgrade_of_a_callee_alone_renews_the_kernel_and_other_changes_do_not(install):
    assert install.call(1) == [[111], 0]
    install.write("toy/unrelated.py", "changed = True\n")
    install.write("elsewhere/plain.py", PLAIN.format(offset=0, body="changed = True"))
    assert install.call(1) == [[111], 1]
    install.write("toy/near.py", CALLEE.format(name="near", value=20))
    assert install.call(1) == [[121], 0]
    install.write("elsewhere/far.py", CALLEE.format(name="far", value=200))
    assert install.call(1) == [[221], 0]
    assert len(install.files()) == 1
    install.write("elsewhere/plain.py", PLAIN.format(offset=1000, body="pass"))
    assert install.call(1) == [[1221], 0]


@pytest.mark.parametrize(
    ("module", "expected"),
    [
        ("acoustic2d.kernel", "attenuation imaging kernel pml shifts simd stencil taps vti"),
        ("acoustic2d.extended.sums", "simd sums"),
        ("oneway.kernel", "kernel simd"),
        ("eikonal.marching", "marching"),
    ],
)
def test_the_engines_kernels_depend_on_kernel_files_alone(module, expected, monkeypatch):
    read = []
    monkeypatch.setattr(store, "_source", lambda name: read.append(name) or b"")
    store._ingredients(importlib.import_module(f"fwi_hpc.engines.{module}").__name__)
    assert sorted({name.rpartition(".")[2] for name in read}) == expected.split()


def test_ranks_and_processors_that_compile_at_once_all_keep_their_code(install):
    jobs = [(1, {}), (0.5, {}), (1, {"NUMBA_CPU_NAME": "generic"})]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                started(install.command(x), cwd=install.root, **install.variables | processor)
            )
            for x, processor in jobs
        ]
        results = [json.loads(ended(process).stdout) for process in processes]
    assert results == [[[111], 0], [[110.5], 0], [[111], 0]]
    assert install.call(1, 0.5) == [[111, 110.5], 2]
    assert install.call(1, 0.5, NUMBA_CPU_NAME="generic") == [[111, 110.5], 1]


def test_a_damaged_file_is_compiled_again(install):
    install.call(1)
    (file,) = install.files()
    file.write_bytes(file.read_bytes()[:-100])
    assert install.call(1) == [[111], 0]


def test_a_read_only_install_is_read_and_the_home_takes_what_is_new(install):
    install.call(1)
    mount = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
    read_only = ["unshare", "-rm", "sh", "-c", mount, install.package]
    if not shutil.which("unshare") or launch([*read_only, "true"]).returncode:
        pytest.skip("a private read-only mount is not allowed here")
    assert install.call(1, 0.5, prefix=read_only) == [[111, 110.5], 1]
    assert len(list((install.root / "home").rglob("*.nbc"))) == 1


def test_with_nowhere_to_write_kernels_still_run(install):
    (install.root / "home").touch()
    (install.package / "toy" / "__pycache__").touch()
    assert install.call(1, 0.5) == [[111, 110.5], 0]
    assert install.last.stderr.count("NUMBA_CACHE_DIR") == 1


def test_a_numba_that_stores_code_otherwise_compiles_it_every_time(install):
    install.call(1)
    change = "from numba.core.compiler import CompileResult as R; del R._rebuild, R._reduce"
    command = [sys.executable, "-c", change + PROGRAM, 1]
    done = launch(command, cwd=install.root, **install.variables)
    assert json.loads(done.stdout) == [[111], 0], done.stderr
    assert done.stderr.count("may be too new") == 1


def test_a_numba_without_the_parts_of_the_store_keeps_its_own_cache(install):
    install.write("kernel_cache/store.py", "from numba.core.caching import WhatIsGone\n")
    assert install.call(1) == [[111], 0]
    assert "its own cache is used" in install.last.stderr
    assert list(install.root.rglob("*.nbi"))


def test_every_cached_kernel_of_the_package_is_covered():
    program = """
import importlib, pkgutil, fwi_hpc
for found in pkgutil.walk_packages(fwi_hpc.__path__, "fwi_hpc."):
    for value in vars(importlib.import_module(found.name)).values():
        if type(value).__name__ == "CPUDispatcher" and value.py_func.__module__ == found.name:
            print(type(value._cache).__name__)
"""
    done = launch([sys.executable, "-c", program])
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.split()) - {"NullCache"} == {"KernelCache"}
