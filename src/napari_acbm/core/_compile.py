"""How kernels are compiled: without the GIL, and cached on disk."""

import contextlib
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Without numba's runtime, handing an array to a helper costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. It may not allocate: its caller passes every array.

    numba caches beside the source or, where that is read-only, in the user's cache folder. Where
    neither can be written, the cache goes to the temporary folder, and failing that, nowhere.
    """
    # numba notices edits to a kernel's own file only, not to the helpers and constants that it
    # imports. It names cache files after the function, so put the whole core's digest in the name.
    function.__qualname__ += f"_{_core_digest()}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        with contextlib.suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())  # type: ignore[attr-defined]
            compiled.enable_caching()
    return compiled


@cache
def _core_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"napari-acbm-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached kernels are code: never load them from a folder that someone else can write.
    if os.name == "posix" and (status.st_uid != user or stat.S_IMODE(status.st_mode) != 0o700):
        raise PermissionError(folder)
    return folder
