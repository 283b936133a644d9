"""Checks shared by the functions that take a result or a map."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..core._errors import InputError
from ..io._blocks import as_dask, in_memory
from ..io._raster import Raster
from ..tiling._result import OUTPUTS, Result


def checked_result(result: Any, name: str = "result") -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"{name} is a {type(result).__name__}, not a Result. "
            "Give what match, validate or load returned."
        )
    shapes = [getattr(getattr(result, output), "shape", ()) for output in OUTPUTS]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or 0 in shapes[0]:
        raise InputError(
            f"The arrays of {name} have shapes {', '.join(map(str, shapes))}. "
            "Give three of one shape, (rows, columns), with at least one pixel."
        )
    return result


def checked_number(value: Any, name: str, *, positive: bool = False) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(f"{name} is {value!r}. Give a finite number{' above 0' * positive}.")
    return float(value)


def as_array(values: Any, name: str) -> Any:
    """A NumPy or a dask array of numbers. Masked entries become NaN."""
    if isinstance(values, Raster):
        values = values.levels[0]
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
    try:
        array = values if hasattr(values, "shape") else np.asarray(values)
        is_numeric = np.dtype(array.dtype).kind in "buif"
    except (TypeError, ValueError, AttributeError):
        is_numeric = False
    if not is_numeric:
        raise InputError(
            f"{name} is not an array of numbers. Read files with read_disparity first."
        )
    return array if in_memory(array) or len(array.shape) > 3 else as_dask(array)


def as_map(values: Any, name: str) -> Any:
    """A (rows, columns) array: a result's disparity, or an image with NaN for its no-data."""
    if isinstance(values, Result):
        values = values.disparity
    array = as_array(values, name)
    if array.ndim == 3 and array.shape[2] in (1, 3, 4) and array.dtype.kind in "bu":
        array = array[..., 0]  # grey, stored as colour
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}. Give one map of rows and columns.")
    if isinstance(values, Raster) and values.nodata is not None:
        array = np.where(array == values.nodata, np.nan, array)
    if isinstance(values, Raster) and values.valid is not None:
        array = np.where(as_array(values.valid, name), array, np.nan)
    return array
