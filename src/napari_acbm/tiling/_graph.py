"""The `map_overlap` graph that every match runs on."""

import math
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT

from ..core._cells import CELL, halo, match_window, range_centre
from ..core._job import Job
from ..core._result import DTYPES, OUTPUTS
from ..core._windows import Piece, Window, round_up
from ._plane import Plane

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


@dataclass(frozen=True, eq=False)
class MatchGraph:
    """Matches a left and a right plane, or with a third plane, validates its disparities."""

    job: Job
    planes: tuple[Plane, ...]
    tile: tuple[int, int]
    name: str = field(default_factory=lambda: uuid4().hex)

    def outputs(self, window: Window | None = None) -> tuple[da.Array, ...]:
        """The three lazy outputs: of the whole image, or of a window that starts at a tile."""
        window = window or Window.whole(self.job.shape)
        depth = halo(self.job)
        tiles = da.core.normalize_chunks(self.tile, window.shape)
        # A rim of extra chunks holds the halo of the outer tiles, which in the right image is data.
        rimmed = tuple(
            (rim, *[size] * len(sizes), rim)
            for rim, size, sizes in zip(depth, self.tile, tiles, strict=True)
        )
        covered = Window(0, sum(rimmed[0]), 0, sum(rimmed[1]))
        covered = covered.moved(window.top - depth[0], window.left - depth[1])
        shifts = zip(self.planes, (0, -range_centre(self.job), 0), strict=False)
        outputs = da.map_overlap(
            _TileMatcher(self.job, self.tile, window),
            *(plane.to_dask(covered.moved(0, shift), rimmed) for plane, shift in shifts),
            depth=dict(enumerate(depth)),
            boundary="none",
            trim=False,
            allow_rechunk=False,
            chunks=tuple((1, *sizes, 1) for sizes in tiles),
            meta=np.empty((0, 0)),
            name=f"acbm-match-{self._token(window)}",
        ).blocks[1:-1, 1:-1]
        # Each of those chunks is a list of three arrays, which dask only passes on.
        return tuple(
            outputs.map_blocks(
                itemgetter(index),
                name=f"{output}-{self._token(window)}",
                meta=np.empty((0, 0), DTYPES[output]),
            )
            for index, output in enumerate(OUTPUTS)
        )

    def can_build_tiles_of(self, arrays: list[Any], tile: tuple[int, int]) -> bool:
        """Whether these are the whole image's outputs, and one tile's graph is quick to build."""
        token = self._token(Window.whole(self.job.shape))
        names = [getattr(array, "name", "") for array in arrays]
        are_outputs = all(map(str.startswith, names, (f"{output}-{token}" for output in OUTPUTS)))
        return are_outputs and tile == self.tile and not any(p.is_dask for p in self.planes)

    def _token(self, window: Window) -> str:
        return "-".join([self.name, *map(str, window)])


@dataclass(frozen=True, eq=False)
class _TileMatcher:
    job: Job
    tile: tuple[int, int]
    window: Window

    def __dask_tokenize__(self) -> int:
        return id(self)

    def __call__(
        self, left: Any, right: Any, given: Any = None, block_id: Any = None
    ) -> list[np.ndarray]:
        job = self.job
        top, start = ((index - 1) * size for index, size in zip(block_id, self.tile, strict=True))
        tile = Window(top, top + self.tile[0], start, start + self.tile[1])
        tile = tile.moved(self.window.top, self.window.left)
        read = tile.grown(*halo(job))
        return match_window(
            Piece(np.asarray(left), read, job.shape),
            Piece(np.asarray(right), read.moved(0, -range_centre(job)), job.right_shape),
            tile.overlap(self.window),
            job,
            None if given is None else Piece(np.asarray(given), read, job.shape),
        )
