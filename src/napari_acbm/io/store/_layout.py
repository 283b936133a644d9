"""What a result store looks like on disk, and making or removing one in a single step.

    zarr.json                         OME-Zarr 0.5 multiscales, and the header under "acbm"
    {disparity,log_nfa,rejection}/k   level k, whose chunks are the tiles halved k times
    tiles/<store id>/                 the record of tiles

A tile owns one chunk of each level, so no two tiles ever write the same file.
"""

import glob
import json
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path

from ...core._errors import InputError
from ...core._outputs import Output
from ...core._result import Result
from ...core._types import Metadata
from ...tiling._overviews import level_shapes
from ...tiling._runner import Index, TileGrid
from ._chunks import BLOSC

FORMAT_VERSION = 1
FILLS = {output.name: output.fill for output in Result.outputs}
_AXES = ("y", "x")


def is_store(path: str | Path) -> bool:
    """Whether the folder is a result store, of any format version."""
    return _header(Path(path)) is not None


def read_header(path: Path) -> Metadata:
    header = _header(path)
    if header is None:
        raise InputError(f"{path} is not a saved result. Give a .zarr folder that acbm wrote.")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade napari-acbm."
        )
    return header


def _header(path: Path) -> Metadata | None:
    try:
        header = json.loads((path / "zarr.json").read_bytes())["attributes"]["acbm"]
        return header if isinstance(header["format_version"], int) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def record_folder(path: Path, store_id: str) -> Path:
    return path / "tiles" / store_id


def chunk_key(name: str, level: int, index: Index) -> str:
    return f"{name}/{level}/c/{index[0]}/{index[1]}"


def create_layout(
    path: Path,
    store_id: str,
    grid: TileGrid,
    outputs: Sequence[Output],
    header: Metadata,
    *,
    replace: bool,
) -> None:
    """Build an empty store beside `path`, then rename it: a killed run leaves all or nothing.

    With `replace`, a store at `path` gives way. Without, it stays: another run got there first.
    """
    draft = _aside(path)
    try:
        _write_layout(draft, store_id, grid, outputs, header)
        if replace and is_store(path):
            remove_store(path, keep=draft)
        elif path.is_dir():
            path.rmdir()  # only ever succeeds on an empty folder
        draft.rename(path)
    except OSError:
        if replace or not is_store(path):
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _sweep(path)


def remove_store(path: Path, keep: Path | None = None) -> None:
    """Rename, then delete, so that a half-deleted store is never taken for a whole one."""
    if is_store(path):
        path.rename(_aside(path))
        _sweep(path, keep)


def _aside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.acbm-draft")


def _sweep(path: Path, keep: Path | None = None) -> None:
    for litter in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 32}.acbm-draft"):
        if litter != keep:
            shutil.rmtree(litter, ignore_errors=True)


def _write_layout(
    path: Path, store_id: str, grid: TileGrid, outputs: Sequence[Output], header: Metadata
) -> None:
    import zarr
    from zarr.codecs import BloscCodec

    shapes = level_shapes(grid.shape)
    header = {
        "format_version": FORMAT_VERSION,
        "id": store_id,
        "shape": grid.shape,
        "tile_shape": grid.tile_shape,
        **header,
    }
    path.mkdir()
    ome = _ome([_multiscale(name, len(shapes), f"{name}/") for name, *_ in outputs])
    root = zarr.create_group(path, zarr_format=3, attributes={**ome, "acbm": header})
    for name, dtype, fill, _ in outputs:
        group = root.create_group(name, attributes=_ome([_multiscale(name, len(shapes), "")]))
        for level, shape in enumerate(shapes):
            group.create_array(
                str(level),
                shape=shape,
                chunks=tuple(side >> level for side in grid.tile_shape),
                dtype=dtype,
                fill_value=fill,
                compressors=BloscCodec(**BLOSC, shuffle="shuffle"),
                dimension_names=_AXES,
            )
    root.create_group("tiles")
    record_folder(path, store_id).mkdir()


def _ome(multiscales: list[Metadata]) -> Metadata:
    return {"ome": {"version": "0.5", "multiscales": multiscales}}


def _multiscale(name: str, levels: int, prefix: str) -> Metadata:
    datasets = [
        {
            "path": f"{prefix}{level}",
            "coordinateTransformations": [
                {"type": "scale", "scale": [2.0**level] * 2},
                {"type": "translation", "translation": [(2**level - 1) / 2] * 2},
            ],
        }
        for level in range(levels)
    ]
    return {
        "name": name,
        "axes": [{"name": axis, "type": "space"} for axis in _AXES],
        "datasets": datasets,
        "type": "one pixel of each 2 x 2, an accepted one where there is one",
    }
