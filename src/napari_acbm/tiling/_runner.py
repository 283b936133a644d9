"""A lazy product as tiles that can be computed one by one."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numpy as np

from ..core._outputs import Arrays
from ..core._product import Product
from ..core._types import LazyArray
from ..core._windows import Slices, Window
from ._overviews import level_shapes
from ._pool import run_on_threads

P = TypeVar("P", bound=Product)
Index = tuple[int, int]
Progress = Callable[[int, int], None]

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
        return [(row, column) for row in range(self.grid[0]) for column in range(self.grid[1])]

    def window(self, index: Index) -> Slices:
        if not all(0 <= i < n for i, n in zip(index, self.grid, strict=True)):
            raise IndexError(f"tile {index} is outside the grid {self.grid}")
        rows, columns = (
            slice(i * tile, min((i + 1) * tile, side))
            for i, tile, side in zip(index, self.tile_shape, self.shape, strict=True)
        )
        return rows, columns


class Tiles(TileGrid):
    """The tiles of a product, each computed on its own: by its recipe, or from its graph."""

    def __init__(self, product: Product, tile_shape: tuple[int, int] | None = None) -> None:
        natural = tile_grid(product)
        super().__init__(natural.shape, tile_shape or natural.tile_shape)
        recipe = product._recipe
        self._recipe = recipe if recipe and recipe.makes(product, self.tile_shape) else None
        self._outputs = product.outputs
        self._arrays = {} if self._recipe else product.arrays()
        self._tasks: tuple[dict, dict[str, str]] | None = None
        self._lock = threading.Lock()
        self._has_graph = any(hasattr(array, "dask") for array in self._arrays.values())
        if self._has_graph:
            self._all_tasks()  # now, rather than while someone waits for the first tile

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_tasks": None, "_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def compute(self, index: Index) -> Arrays:
        """The outputs of one tile, computed in the calling thread."""
        window = self.window(index)
        if self._recipe:
            values = self._recipe.make(Window.of(window))
        elif self._has_graph:
            values = chunks_at(index, *self._all_tasks())
        else:
            values = {name: array[window] for name, array in self._arrays.items()}
        return {name: np.asarray(values[name], dtype) for name, dtype, *_ in self._outputs}

    def _all_tasks(self) -> tuple[dict, dict[str, str]]:
        import dask.array as da

        with self._lock:
            if self._tasks is None:
                self._tasks = spelled_out(
                    {n: da.asarray(x).rechunk(self.tile_shape) for n, x in self._arrays.items()}
                )
            return self._tasks


def spelled_out(arrays: Mapping[str, LazyArray]) -> tuple[dict, dict[str, str]]:
    """The arrays' graph as one dict, which is quick to cull, and their names in it."""
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays.values()))
    return graph.to_dict(), {output: array.name for output, array in arrays.items()}


def chunks_at(index: Index, tasks: dict, names: dict[str, str]) -> Arrays:
    from dask.core import get
    from dask.optimization import cull

    keys = [(name, *map(int, index)) for name in names.values()]
    # No scheduler: napari hooks its cache into those, and a Client would take the work.
    return dict(zip(names, get(cull(tasks, keys)[0], keys), strict=True))


def tile_grid(product: Product) -> TileGrid:
    """The product's own chunks, rounded up so that they halve evenly down to the last overview."""
    array = product.rejection
    unit = 2 ** (len(level_shapes(array.shape)) - 1)
    wanted = getattr(array, "chunksize", None)
    if wanted is None or wanted[0] * wanted[1] > _MAX_TILE_PIXELS:
        wanted = [min(_DEFAULT_SIDE, side) for side in array.shape]
    rows, columns = (max(1, -(-int(side) // unit)) * unit for side in wanted)
    return TileGrid((int(array.shape[0]), int(array.shape[1])), (rows, columns))


def compute(product: P, on_progress: Progress | None = None) -> P:
    """The product as NumPy arrays, on all cores. `on_progress(done, total)` may raise to cancel."""
    if not product.is_lazy:
        return product
    tiles = Tiles(product)
    indices = tiles.indices()
    arrays = {name: np.empty(tiles.shape, dtype) for name, dtype, *_ in product.outputs}
    done = count()

    def fill(index: Index) -> None:
        for name, tile in tiles.compute(index).items():
            arrays[name][tiles.window(index)] = tile

    def report(*_: object) -> None:
        if on_progress:
            on_progress(next(done), len(indices))

    report()
    run_on_threads(fill, indices, report)
    return product.of(arrays, product.metadata)
