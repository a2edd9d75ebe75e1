"""Compiled kernels, each in a file that is named after all that went into it.

Numba's own cache numbers its files through a shared index, so ranks that compile at once can
pair one's entry with another's code. It overlooks a change in a callee's file, ignores a
read-only cache, and fails where it cannot write. With no index, none of that can happen.
"""

import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.dispatcher import Dispatcher

log = logging.getLogger(__name__)

config: Any = numba.config
_TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
_NOT_KEPT = "compiled kernels cannot be kept, so every start compiles them again."


def take_over() -> None:
    """Other packages' kernels keep numba's cache."""
    usual = Dispatcher.enable_caching

    def enable_caching(dispatcher: Any, *arguments: Any, **options: Any) -> None:
        ours = str(dispatcher.py_func.__module__).startswith("fwi_hpc.")
        if ours and isinstance(getattr(dispatcher, "_cache", None), caching.NullCache):
            dispatcher._cache = KernelCache(dispatcher.py_func)
        else:
            usual(dispatcher, *arguments, **options)

    Dispatcher.enable_caching = enable_caching  # type: ignore[method-assign, assignment]


class KernelCache(caching.NullCache):
    """A kernel that cannot be loaded or kept, for whatever reason, is just compiled."""

    def __init__(self, function: Any) -> None:
        file = Path(function.__code__.co_filename)
        self._function = function
        self._folders = _folders(file.parent)
        self._kernel = f"{file.stem}.{function.__qualname__.replace('<locals>.', '')}"
        self._stamp, self._constants = _ingredients(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with _tolerating_changes():
            context.refresh()
            name = self._file_name(signature, context.codegen())
            for folder in self._folders:
                with suppress(OSError):
                    contents = (folder / name).read_bytes()
                    digest, payload = contents[:32], contents[32:]
                    if hashlib.sha256(payload).digest() == digest:  # a crash can leave half a file
                        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _say_once(logging.DEBUG, "Compiling kernels. Later starts find them ready.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with _tolerating_changes():
            if compiled.lifted or compiled.library.has_dynamic_globals:
                return  # it holds addresses of this process
            name = self._file_name(signature, compiled.codegen)
            payload = serialize.dumps(compiled._reduce())
            for folder in self._folders:
                with suppress(OSError):
                    _write(folder / name, hashlib.sha256(payload).digest() + payload)
                    self._remove_stale(folder)
                    return
            _say_once(
                logging.WARNING, f"{_NOT_KEPT} Set NUMBA_CACHE_DIR to a folder that you can write."
            )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        code, cells = self._function.__code__, self._function.__closure__ or ()
        closure = serialize.dumps(tuple(cell.cell_contents for cell in cells))
        processor = codegen.magic_tuple()
        key = signature, processor, code.co_firstlineno, closure, self._constants, _TOOLS
        digest = hashlib.sha256(repr((key, config.BOUNDSCHECK)).encode()).hexdigest()[:24]
        return f"{self._kernel}-{self._stamp}-{digest}.nbc"

    def _remove_stale(self, folder: Path) -> None:
        for file in folder.glob(f"{self._kernel}-*.nbc"):
            if self._stamp not in file.name:
                file.unlink(missing_ok=True)


def _ingredients(module: str) -> tuple[str, list[str]]:
    """A hash of the files whose code a module's kernels can hold, and the constants they can see.

    Machine code takes in functions, named tuples and constants, but no other class and no type
    alias. So an edit of what a kernel's file imports only for those recompiles nothing.
    """
    modules, constants = [module], []
    for name in modules:
        for key, value in list(vars(sys.modules[name]).items()):
            if isinstance(value, np.ndarray | np.generic):
                constants.append(f"{name}.{key} = {value.dtype} {value.tolist()}")
            elif isinstance(value, int | float | complex | tuple):
                constants.append(f"{name}.{key} = {value}")
            elif (home := _home(value)).startswith("fwi_hpc.") and home not in modules:
                modules.append(home)
    sources = b"".join(map(_source, sorted(modules)))
    return hashlib.sha256(sources).hexdigest()[:16], constants


def _home(value: Any) -> str:
    """The module that defines something that can be compiled."""
    if isinstance(value, ModuleType):
        return value.__name__
    function = getattr(value, "__wrapped__", value)  # of a jitted function or an intrinsic
    is_tuple = isinstance(value, type) and issubclass(value, tuple)
    return function.__module__ if is_tuple or isinstance(function, FunctionType) else ""


@functools.cache
def _source(module: str) -> bytes:
    """As it was at the import, whatever is installed while the run goes on."""
    return Path(str(sys.modules[module].__file__)).read_bytes()


def _folders(package: Path) -> list[Path]:
    """All are read, and the first that allows it is written."""
    own = f"{package.name}-{hashlib.sha256(os.fsencode(package)).hexdigest()[:12]}"
    folders = [Path(config.CACHE_DIR, own) if config.CACHE_DIR else package / "__pycache__"]
    with suppress(RuntimeError):  # a batch job may have no home
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folders.append(home / "fwi-hpc" / own)
    return folders


def _write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(contents)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _tolerating_changes() -> Iterator[None]:
    """Storing machine code takes numba's internals, which any release may change."""
    try:
        yield
    except Exception as error:
        _say_once(
            logging.WARNING,
            f"{_NOT_KEPT} Numba {numba.__version__} may be too new ({type(error).__name__}).",
        )


@functools.cache
def _say_once(level: int, message: str) -> None:
    log.log(level, message)
