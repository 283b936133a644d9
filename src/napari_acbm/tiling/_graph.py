"""The `map_overlap` graph that every match runs on."""

import math
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT

from ..core._cells import CELL, OUTPUT, halo, match_window, range_centre
from ..core._job import Job
from ..core._windows import Piece, Window, round_up
from ._plane import Plane
from ._result import OUTPUTS

_TILES = ((1024, 1024), (512, 1024), (512, 512))
_ENOUGH_TILES = 16  # to keep the cores busy to the end


def tile_shape(job: Job, wanted: tuple[int, int] | None, in_memory: bool) -> tuple[int, int]:
    """Whole cells, and no smaller than the halo, which `map_overlap` takes from one neighbour."""
    if wanted is None:
        # A run from files may be resumed elsewhere, so its tiles do not depend on the machine.
        most = math.prod(job.shape) / (4 * CPU_COUNT if in_memory else _ENOUGH_TILES)
        wanted = next((tile for tile in _TILES if math.prod(tile) <= most), CELL)
    rows, columns = (
        round_up(max(min(size, side), depth), cell)
        for size, side, depth, cell in zip(wanted, job.shape, halo(job), CELL, strict=True)
    )
    return rows, columns


def match_graph(
    job: Job, planes: tuple[Plane, ...], chunks: tuple[int, int] | None
) -> tuple[da.Array, ...]:
    """The three lazy outputs for a left and a right plane, and perhaps disparities to validate."""
    depth, tile = halo(job), tile_shape(job, chunks, all(plane.in_memory for plane in planes))
    counts = [-(-side // size) for side, size in zip(job.shape, tile, strict=True)]
    # A rim of extra chunks holds the halo of the outer tiles, which in the right image is data.
    rimmed = tuple(
        (rim, *[size] * count, rim) for rim, size, count in zip(depth, tile, counts, strict=True)
    )
    covered = Window(0, counts[0] * tile[0], 0, counts[1] * tile[1]).grown(*depth)
    shifts = (0, -range_centre(job), 0)
    inputs = [
        plane.to_dask(covered.moved(0, shift), rimmed)
        for plane, shift in zip(planes, shifts, strict=False)
    ]
    tiles = da.core.normalize_chunks(tile, job.shape)
    outputs = da.map_overlap(
        _TileMatcher(job, tile),
        *inputs,
        depth=dict(enumerate(depth)),
        boundary="none",
        trim=False,
        allow_rechunk=False,
        chunks=tuple((1, *sizes, 1) for sizes in tiles),
        meta=np.empty((0, 0), OUTPUT),
        name=f"acbm-match-{uuid4().hex}",
    )[1:-1, 1:-1]
    return tuple(
        outputs.map_blocks(_field, name, meta=np.empty((0, 0), OUTPUT[name])) for name in OUTPUTS
    )


class _TileMatcher:
    def __init__(self, job: Job, tile: tuple[int, int]) -> None:
        self.job, self.tile = job, tile

    def __dask_tokenize__(self) -> int:
        return id(self)

    def __call__(
        self, left: Any, right: Any, given: Any = None, block_id: Any = None
    ) -> np.ndarray:
        job = self.job
        top, start = ((index - 1) * size for index, size in zip(block_id, self.tile, strict=True))
        tile = Window(top, top + self.tile[0], start, start + self.tile[1])
        read = tile.grown(*halo(job))
        return match_window(
            Piece(np.asarray(left), read, job.shape),
            Piece(np.asarray(right), read.moved(0, -range_centre(job)), job.right_shape),
            tile.overlap(Window.whole(job.shape)),
            job,
            None if given is None else Piece(np.asarray(given), read, job.shape),
        )


def _field(outputs: np.ndarray, name: str) -> np.ndarray:
    return np.ascontiguousarray(outputs[name])
