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
from ._store import Store
from ._store_layout import is_store
from ._store_levels import direct_levels
from ._windowed import is_small


def holds_result(path: Path) -> bool:
    if path.is_dir():
        return is_store(path)
    return is_tiff(path) and is_result_tiff(path)


def read_levels(path: AnyPath) -> list[Result]:
    """A saved result's pyramid, full size first, in array-likes that read only what is sliced."""
    path = existing(path)
    if not holds_result(path):
        raise InputError(f"{path} is not a saved result. Load it with the flavor of its tool.")
    return direct_levels(Store.open(path)) if path.is_dir() else open_levels(path)


def read_result(path: AnyPath, flavor: str | None, divisor: float | None = None) -> Result:
    check_flavor(flavor)
    path = existing(path)
    if not holds_result(path):
        return read_foreign(path, flavor, divisor)
    if flavor not in (None, "acbm") or divisor not in (None, 1):
        raise InputError(f"{path} is a saved acbm result. Read it with no flavor and no divisor.")
    if path.is_dir():
        result = Store.open(path).result()
        return result.compute(scheduler="threads") if is_small(result.disparity) else result
    result = open_levels(path)[0]
    convert = np.asarray if is_small(result.disparity) else as_dask
    disparity, log_nfa, rejection = (convert(getattr(result, name)) for name in OUTPUTS)
    release(path)
    return Result(disparity, log_nfa, rejection, result.metadata)
