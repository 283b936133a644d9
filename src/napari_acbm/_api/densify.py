"""Filling the smallest holes of a result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core._densify import fill
from ..io._blocks import in_memory, on_one_grid
from ..io._foreign_reading import IMPORTED
from ..tiling._result import Result
from .arguments import checked_result


def densify(result: Result) -> Result:
    """Give each rejected pixel the median of its accepted 3 x 3 neighbours, and mark it `FILLED`.

    Accepted pixels and `log_nfa` do not change. No-data is not filled, nor is anything filled from
    a filled pixel, so a second call changes nothing.

    Parameters
    ----------
    result : Result

    Returns
    -------
    result : Result
        Lazy if the input is, with the same values for any chunks.

    Examples
    --------
    >>> disparity = np.array([[4.0, np.nan, 4.5]], np.float32)
    >>> codes = np.array([[0, 3, 0]], np.uint8)
    >>> dense = densify(Result(disparity, np.zeros_like(disparity), codes))
    >>> dense.disparity.tolist(), dense.rejection.tolist()
    ([[4.0, 4.25, 4.5]], [[0, 11, 0]])
    """
    result = checked_result(result)
    origin = result.metadata.get("densified", result.metadata.get("operation"))
    arrays = [result.disparity, result.log_nfa, result.rejection]
    disparity, log_nfa, rejection = on_one_grid(arrays)
    # Another tool's file has one code for all of its holes.
    filled = _fill_lazily(disparity, rejection, fills_no_data=origin == IMPORTED)
    if in_memory(*arrays):
        filled, log_nfa = filled.compute(scheduler="threads"), result.log_nfa.copy()
    return replace(
        result,
        disparity=filled[0],
        log_nfa=log_nfa,
        rejection=filled[1].astype(np.uint8),
        metadata=result.metadata | {"operation": "densify", "densified": origin},
    )


def _fill_lazily(disparity: Any, rejection: Any, *, fills_no_data: bool) -> Any:
    import dask.array as da

    both = da.stack([disparity, rejection.astype(np.float32)]).rechunk({0: 2})
    return both.map_overlap(
        partial(_fill_block, fills_no_data=fills_no_data),
        depth=(0, 1, 1),
        boundary="none",
        meta=np.empty((0, 0, 0), np.float32),
    )


def _fill_block(both: np.ndarray, *, fills_no_data: bool) -> np.ndarray:
    return fill(both[0], both[1], fills_no_data=fills_no_data)
