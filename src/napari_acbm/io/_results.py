"""Opening a saved result or a disparity file, whatever its flavour."""

from pathlib import Path

import numpy as np

from ..core._errors import InputError
from ..tiling._result import OUTPUTS, Result
from ._blocks import as_dask
from ._checks import AnyPath, existing, is_tiff
from ._flavors import check_flavor
from ._foreign_reading import read_foreign
from ._geotiff import is_result_tiff, open_levels
from ._handles import release
from ._windowed import is_small


def holds_result(path: Path) -> bool:
    if path.is_dir():
        from ._store import is_store

        return is_store(path)
    return is_tiff(path) and is_result_tiff(path)


def read_levels(path: AnyPath) -> list[Result]:
    path = existing(path)
    if not holds_result(path):
        raise InputError(f"{path} is not a saved result. Load it with the flavor of its tool.")
    if not path.is_dir():
        return open_levels(path)
    from ._store import Store

    store = Store.open(path)
    metadata = store.result().metadata
    levels = zip(*(store.levels(name) for name in OUTPUTS), strict=True)
    return [Result(disparity, log_nfa, codes, metadata) for disparity, log_nfa, codes in levels]


def read_result(path: AnyPath, flavor: str | None, divisor: float | None = None) -> Result:
    check_flavor(flavor)
    path = existing(path)
    if not holds_result(path):
        return read_foreign(path, flavor, divisor)
    if flavor not in (None, "acbm") or divisor not in (None, 1):
        raise InputError(f"{path} is a saved acbm result. Read it with no flavor and no divisor.")
    if path.is_dir():
        from ._store import Store

        result = Store.open(path).result()
        return result.compute(scheduler="threads") if is_small(result.disparity) else result
    result = open_levels(path)[0]
    convert = np.asarray if is_small(result.disparity) else as_dask
    disparity, log_nfa, rejection = (convert(getattr(result, name)) for name in OUTPUTS)
    release(path)
    return Result(disparity, log_nfa, rejection, result.metadata)
