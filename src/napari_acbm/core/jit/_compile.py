"""How kernels are compiled: without the GIL, and cached on disk."""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
from numba.core.caching import FunctionCache

from .._types import Metadata

Compiled: TypeAlias = Any  # a numba dispatcher

# Without numba's runtime, handing an array to a helper costs no atomic reference count.
_OPTIONS: Metadata = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# The quick cache uses private parts of numba, so later releases get the ordinary one.
_CHECKED_NUMBA = (0, 68)
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (.*)", re.MULTILINE)


def inlined(function: Callable[..., object]) -> Compiled:
    """A helper that is compiled into the kernels that call it."""
    options: Metadata = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)


def kernel(function: Callable[..., object]) -> Compiled:
    """Compile `function` on first use. It may not allocate: its caller passes every array.

    numba caches beside the source or, where that is read-only, in the user's cache folder. Where
    neither can be written, the cache goes to the temporary folder, and failing that, nowhere.
    """
    # numba notices edits to a kernel's own file only, not to the helpers and constants that it
    # imports. It names cache files after the function, so put their digest in the name.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        _enable_caching(compiled)
    except RuntimeError:
        with contextlib.suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())  # type: ignore[attr-defined]
            _enable_caching(compiled)
    return compiled


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing numba's whole library, which takes half a second."""

    def load_overload(self, sig: object, target_context: object) -> Compiled:
        with contextlib.suppress(OSError):
            return self._load_overload(sig, target_context)


def _enable_caching(compiled: Compiled) -> None:
    if numba.version_info.short <= _CHECKED_NUMBA:
        compiled._cache = _QuickCache(compiled.py_func)
    else:
        compiled.enable_caching()


@cache
def _digest(module: Path) -> str:
    """Of a module's source, and of all that it imports from this package."""
    source = module.read_text("utf-8")
    for dots, name, names in _RELATIVE_IMPORT.findall(source):
        target = module.parents[len(dots) - 1].joinpath(*name.split("."))
        imported = [target / each for each in names.split(", ")] if target.is_dir() else [target]
        source += "".join(_digest(path.with_suffix(".py")) for path in imported)
    return hashlib.sha256(source.encode()).hexdigest()[:8]


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"napari-acbm-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached kernels are code: never load them from a folder that someone else can write.
    if os.name == "posix" and (status.st_uid != user or stat.S_IMODE(status.st_mode) != 0o700):
        raise PermissionError(folder)
    return folder
