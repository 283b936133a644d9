"""Kernels release the GIL, are cached whatever can be written, and obey bounds checks."""

import importlib
import os
import pkgutil
import tempfile

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from napari_acbm import core
from napari_acbm.core.jit import _compile
from napari_acbm.core.jit._simd import load, total


def test_every_kernel_releases_the_gil():
    modules = (
        importlib.import_module(m.name)
        for m in pkgutil.walk_packages(core.__path__, f"{core.__name__}.")
    )
    compiled = {v for module in modules for v in vars(module).values() if isinstance(v, Dispatcher)}
    kernels = [function for function in compiled if not function.targetoptions.get("forceinline")]
    assert len(kernels) > 15
    assert all(kernel.targetoptions["nogil"] and kernel.stats.cache_path for kernel in kernels)


@pytest.mark.parametrize("start", [-1, 9])
def test_vector_loads_obey_bounds_checks(start):
    summed = numba.njit(boundscheck=True)(lambda values, i: total(load(values, i, 8)))
    assert summed(np.arange(16), 8) == sum(range(8, 16))
    with pytest.raises(IndexError):
        summed(np.arange(16), start)


@pytest.mark.skipif(os.name != "posix", reason="about POSIX permissions")
def test_the_fallback_cache_must_be_private(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = _compile._private_temporary_folder()
    folder.chmod(0o777)
    with pytest.raises(PermissionError):
        _compile._private_temporary_folder()
