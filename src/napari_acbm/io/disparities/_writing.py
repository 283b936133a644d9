"""A result's disparity in another tool's flavour."""

from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

import numpy as np

from ...core._errors import InputError
from ...core._geometry import row_offset_at
from ...core._rejection import Rejection
from ...core._result import Result
from ...core._windows import Slices
from ...tiling._runner import Progress
from .._blocks import for_each_block
from .._sinks import Put, png_sink, tiff_sink
from ..images._netpbm import pfm_sink
from ._conventions import CONVENTIONS, encode


def side_path(path: Path, flavor: str) -> Path | None:
    side_file = CONVENTIONS[flavor].side_file
    return side_file.locate(path) if side_file else None


def write_foreign(result: Result, path: Path, flavor: str, on_progress: Progress | None) -> None:
    side_file = CONVENTIONS[flavor].side_file
    with ExitStack() as files:
        dtype = "uint16" if flavor == "kitti" else "float32"
        put = files.enter_context(_sink(path, result, dtype, 3 if flavor == "asp" else 1))
        if side_file:
            put_mask = files.enter_context(_sink(side_file.locate(path), result, side_file.dtype))

        def write_block(window: Slices, disparity: np.ndarray, codes: np.ndarray) -> None:
            _refuse_unfinished(codes, flavor)
            stored = encode(disparity, flavor)
            if flavor == "asp":
                is_known = np.isfinite(disparity)
                vertical = np.where(is_known, _row_offsets(result, window, stored), 0)
                stored = np.stack([stored, vertical, is_known])
            put(window, stored)
            if side_file:
                put_mask(window, side_file.from_codes(codes))

        for_each_block([result.disparity, result.rejection], write_block, on_progress)


def _sink(path: Path, result: Result, dtype: str, count: int = 1) -> AbstractContextManager[Put]:
    shape = result.rejection.shape
    if path.suffix.lower() == ".pfm":
        return pfm_sink(path, shape)
    if path.suffix.lower() == ".png":
        return png_sink(path, shape, dtype)
    return tiff_sink(path, shape, dtype, count, result.metadata.get("georeference"))


def _refuse_unfinished(codes: np.ndarray, flavor: str) -> None:
    if (worst := codes.max()) >= Rejection.FAILED:
        raise InputError(
            f"The result has {Rejection(worst).name} pixels, which the {flavor} flavor would show "
            "as rejected. Finish the run first, or save it in the acbm flavor."
        )


def _row_offsets(result: Result, window: Slices, shift: np.ndarray) -> np.ndarray | float:
    """`y_right - y_left` of each match, taking the right image to be the size of the left."""
    if (geometry := result.geometry) is None:
        return 0.0
    rows, columns = np.ogrid[window]
    return row_offset_at(geometry, result.rejection.shape, rows, columns + shift)
