"""A store's levels, read straight from their chunk files, for a viewer.

A canvas covers a hundred of a coarse level's small chunks, and Zarr spends a millisecond on each.
"""

from collections.abc import Container
from itertools import product

import numpy as np

from ...core._outputs import Output
from ...core._result import Result
from ...tiling._overviews import level_shapes
from ...tiling._runner import Index
from .._checks import unreadable
from .._windowed import Windowed
from ._layout import chunk_key
from ._store import Store


def direct_levels(store: Store, begun: Container[Index] | None = None) -> list[Result]:
    """The store's pyramid, full size first. Unwritten pixels are NaN or PENDING.

    Whoever fills the store can say which tiles are `begun`, so that no others are looked for.
    """
    levels = (
        {output.name: _Level(store, output, level, begun) for output in store.kind.outputs}
        for level in range(len(level_shapes(store.shape)))
    )
    return [store.kind.of(arrays, store.metadata) for arrays in levels]


class _Level(Windowed):
    def __init__(
        self, store: Store, output: Output, level: int, begun: Container[Index] | None
    ) -> None:
        self._path, self._output, self._level, self._begun = store.path, output, level, begun
        self.shape = level_shapes(store.shape)[level]
        self.dtype = np.dtype(output.dtype)
        self.block = (store.tile_shape[0] >> level, store.tile_shape[1] >> level)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        values = self._output.blank(shape)
        for down, across in product(_parts(rows, self.block[0]), _parts(columns, self.block[1])):
            index, in_chunk, in_window = zip(down, across, strict=True)
            if (chunk := self._chunk(index)) is not None:
                values[in_window] = chunk[in_chunk]
        return values

    def _chunk(self, index: Index) -> np.ndarray | None:
        from numcodecs import Blosc

        if self._begun is not None and index not in self._begun:
            return None
        file = self._path / chunk_key(self._output.name, self._level, index)
        try:
            decoded = Blosc().decode(file.read_bytes())
            return np.frombuffer(decoded, self.dtype.newbyteorder("<")).reshape(self.block)
        except FileNotFoundError:
            return None
        except (OSError, RuntimeError, ValueError) as error:
            raise unreadable(file, error) from error


def _parts(span: slice, side: int) -> list[tuple]:
    """Each chunk that the span touches: its index, and the overlap as each counts it."""
    parts = []
    for index in range(span.start // side, -(-span.stop // side)):
        start, stop = max(span.start, index * side), min(span.stop, (index + 1) * side)
        in_chunk = slice(start - index * side, stop - index * side)
        parts.append((index, in_chunk, slice(start - span.start, stop - span.start)))
    return parts
