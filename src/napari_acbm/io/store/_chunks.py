"""Writing one chunk of a store as one file.

Zarr reads the store, but its own writes cost 2 ms each with the GIL held, and a tile has up to 27.
"""

import os
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...core._types import Metadata

BLOSC: Metadata = {"cname": "lz4", "clevel": 1}


def write_chunk(
    file: Path, values: np.ndarray, shape: tuple[int, int], fill: float, *, replace: bool = True
) -> None:
    """Put the file in place whole or not at all. Without `replace`, an existing one stays."""
    from numcodecs import Blosc

    if values.shape != shape:  # Zarr stores the chunks at the edges at full size
        padding = [(0, full - side) for full, side in zip(shape, values.shape, strict=True)]
        values = np.pad(values, padding, constant_values=fill)
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(Blosc(**BLOSC, shuffle=Blosc.SHUFFLE).encode(values))
        if replace:
            draft.replace(file)
        else:
            with suppress(OSError):  # it exists, or the file system has no hard links
                os.link(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def has_bytes(file: Path) -> bool:
    try:
        return file.stat().st_size > 0
    except FileNotFoundError:
        return False
