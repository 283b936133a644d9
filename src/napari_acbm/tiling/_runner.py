"""A lazy result as tiles that can be computed one by one."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, product
from typing import Any

import numpy as np

from ..core._result import DTYPES, OUTPUTS, Result, is_lazy
from ..core._windows import Slices, Window
from ._overviews import Outputs, level_shapes
from ._pool import run_on_threads

Index = tuple[int, int]
Progress = Callable[[int, int], None]

MANY_TILES = 256
_DEFAULT_SIDE = 1024
_MAX_TILE_PIXELS = 2**25


@dataclass(frozen=True)
class TileGrid:
    """An image cut into equal tiles; the last of each row and column may be smaller."""

    shape: tuple[int, int]
    tile_shape: tuple[int, int]

    @property
    def grid(self) -> tuple[int, int]:
        """The number of tile rows and of tile columns."""
        return -(-self.shape[0] // self.tile_shape[0]), -(-self.shape[1] // self.tile_shape[1])

    def indices(self) -> list[Index]:
        return list(product(range(self.grid[0]), range(self.grid[1])))

    def window(self, index: Index) -> Slices:
        if not all(0 <= i < n for i, n in zip(index, self.grid, strict=True)):
            raise IndexError(f"tile {index} is outside the grid {self.grid}")
        rows, columns = (
            slice(i * tile, min((i + 1) * tile, side))
            for i, tile, side in zip(index, self.tile_shape, self.shape, strict=True)
        )
        return rows, columns


class Tiles(TileGrid):
    """The tiles of a result, each computed on its own from the result's graph."""

    def __init__(self, result: Result, tile_shape: tuple[int, int] | None = None) -> None:
        natural = tile_grid(result)
        super().__init__(natural.shape, tile_shape or natural.tile_shape)
        self._arrays = [getattr(result, name) for name in OUTPUTS]
        self._tasks: tuple[dict, list[str]] | None = None
        self._lock = threading.Lock()
        self._has_graph = any(hasattr(array, "dask") for array in self._arrays)
        # dask can only cull an overlap graph once it has spelled all of it out, at a millisecond a
        # tile, in every process. So a large match builds the same graph for one tile at a time.
        self._builder = None
        is_large = self.grid[0] * self.grid[1] > MANY_TILES
        if (
            is_large
            and result._graph
            and result._graph.can_build_tiles_of(self._arrays, self.tile_shape)
        ):
            self._builder, self._arrays = result._graph, []
        elif self._has_graph:
            self._all_tasks()  # now, rather than while someone waits for the first tile

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_tasks": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def compute(self, index: Index) -> Outputs:
        """The three outputs of one tile, computed in the calling thread."""
        rows, columns = self.window(index)
        if self._builder:
            arrays = self._builder.outputs(
                Window(rows.start, rows.stop, columns.start, columns.stop)
            )
            values = _chunks_at((0, 0), *_spelled_out(arrays))
        elif self._has_graph:
            values = _chunks_at(index, *self._all_tasks())
        else:
            values = [array[rows, columns] for array in self._arrays]
        disparity, log_nfa, rejection = map(np.asarray, values, DTYPES.values())
        return disparity, log_nfa, rejection

    def _all_tasks(self) -> tuple[dict, list[str]]:
        import dask.array as da

        with self._lock:
            if self._tasks is None:
                arrays = [da.asarray(array).rechunk(self.tile_shape) for array in self._arrays]
                self._tasks = _spelled_out(arrays)
            return self._tasks


def _spelled_out(arrays: Sequence[Any]) -> tuple[dict, list[str]]:
    """The arrays' graph as one dict, which is quick to cull, and their names."""
    from dask.highlevelgraph import HighLevelGraph
    from dask.utils import ensure_dict

    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    return ensure_dict(graph), [array.name for array in arrays]


def _chunks_at(index: Index, tasks: dict, names: list[str]) -> list[Any]:
    from dask.core import get
    from dask.optimization import cull

    keys = [(name, *map(int, index)) for name in names]
    # No scheduler: napari hooks its cache into those, and a Client would take the work.
    return get(cull(tasks, keys)[0], keys)


def tile_grid(result: Result) -> TileGrid:
    """The result's own chunks, rounded up so that they halve evenly down to the last overview."""
    array = result.rejection
    unit = 2 ** (len(level_shapes(array.shape)) - 1)
    wanted = getattr(array, "chunksize", None)
    if wanted is None or wanted[0] * wanted[1] > _MAX_TILE_PIXELS:
        wanted = [min(_DEFAULT_SIDE, side) for side in array.shape]
    rows, columns = (max(1, -(-int(side) // unit)) * unit for side in wanted)
    return TileGrid((int(array.shape[0]), int(array.shape[1])), (rows, columns))


def compute(result: Result, on_progress: Progress | None = None) -> Result:
    """The result as NumPy arrays, on all cores. `on_progress(done, total)` may raise to cancel."""
    if not is_lazy(result):
        return result
    tiles = Tiles(result)
    indices = tiles.indices()
    arrays: dict[str, Any] = {name: np.empty(tiles.shape, DTYPES[name]) for name in OUTPUTS}
    done = count()

    def fill(index: Index) -> None:
        for array, tile in zip(arrays.values(), tiles.compute(index), strict=True):
            array[tiles.window(index)] = tile

    def report(*_: object) -> None:
        if on_progress:
            on_progress(next(done), len(indices))

    report()
    run_on_threads(fill, indices, report)
    return Result(**arrays, metadata=result.metadata)
