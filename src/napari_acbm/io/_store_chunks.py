"""The zarr arrays of a store. Apart, because importing zarr is slow."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, StorePath, WrapperStore

# Every chunk of a finished tile is a file, so that a lost one can be told from an empty one.
_CONFIG: Any = {"write_empty_chunks": True}


def open_level(path: Path, name: str, level: int) -> zarr.Array:
    array = zarr.open_array(LocalStore(path), path=f"{name}/{level}", mode="r+", zarr_format=3)
    return _through(array, array.store)


def without_replacing(array: zarr.Array) -> zarr.Array:
    """The same array, except that writing leaves existing chunks as they are."""
    return _through(array, _FirstWriteWins(array.store))


def _through(array: zarr.Array, store: Any) -> zarr.Array:
    metadata: Any = array.metadata
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store, array.path), config=_CONFIG))


class _FirstWriteWins(WrapperStore):
    async def set(self, key: str, value: Any) -> None:
        # This needs hard links. Without them the chunk stays PENDING, and the record says FAILED.
        with suppress(PermissionError):
            await self.set_if_not_exists(key, value)
