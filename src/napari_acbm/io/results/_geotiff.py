"""The `acbm` GeoTIFF: three named float32 bands, their overviews, and the result's metadata."""

import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from rasterio.enums import Resampling
from rasterio.io import DatasetReader
from rasterio.windows import Window

from ...core._errors import InputError
from ...core._product import Product
from ...core._rejection import Rejection
from ...core._result import Result
from ...core._types import LazyArray, Metadata
from ...core._windows import Slices
from ...tiling._overviews import halve
from ...tiling._runner import Progress
from .._blocks import BLOCK, for_each_block
from .._checks import check_layout, unreadable
from .._georeference import read_georeference
from .._handles import Source, borrowed, open_dataset, release
from .._sinks import check_complete, create_tiff, filling, overview_factors, tiff_sink
from .._windowed import windows
from ..images._gdal import Bands

FORMAT_VERSION = 1
_VERSION_TAG = "ACBM_FORMAT_VERSION"
_METADATA_TAG = "ACBM_METADATA"


def is_result_tiff(path: Path) -> bool:
    """Tools that extract one band copy the tags too, so the bands must all be there."""
    with borrowed(Source(path)) as dataset:
        version = dataset.tags().get(_VERSION_TAG)
        return version is not None and (version != str(FORMAT_VERSION) or dataset.count == 3)


def open_levels(path: Path) -> list[Result]:
    """The saved pyramid, full size first, as windowed readers."""
    source = Source(path)
    with borrowed(source) as dataset:
        metadata = _read_metadata(path, dataset)
        overviews = len(dataset.overviews(1))
    sources = [source, *(replace(source, overview=level) for level in range(overviews))]
    levels = [_open_level(source, metadata) for source in sources]
    for level in levels:
        level.rejection[-1, -1]  # the last tiles written, which a truncated copy lacks
    return levels


def _open_level(source: Source, metadata: Metadata) -> Result:
    with borrowed(source) as dataset:
        arrays = {
            name: (_Codes if name == "rejection" else Bands)(source, dataset, (band,), dtype)
            for band, (name, dtype, *_) in enumerate(Result.outputs, 1)
        }
        return Result.of(arrays, metadata)


class _Codes(Bands):
    def _decode(self, dataset: DatasetReader, window: Window) -> np.ndarray:
        # A GIS that reprojects the file pads it with NaN, which would cast to ACCEPTED.
        codes = np.nan_to_num(dataset.read(self.bands[0], window=window), nan=Rejection.NO_DATA)
        return codes.clip(0, 255).astype(np.uint8)


def _read_metadata(path: Path, dataset: DatasetReader) -> Metadata:
    tags = dataset.tags()
    if tags[_VERSION_TAG] != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {tags[_VERSION_TAG]!r}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade napari-acbm."
        )
    check_layout(path, dataset.shape, dataset.dtypes[0])
    try:
        metadata = dict(json.loads(tags[_METADATA_TAG]))
    except (KeyError, TypeError, ValueError):
        raise unreadable(path, "its metadata is damaged") from None
    # The file's own tags win where a GIS has since cropped or moved it.
    found = read_georeference(dataset) or {}
    saved = metadata.get("georeference") or {}
    if found.get("transform") != saved.get("transform"):
        metadata["georeference"] = found or None
    return metadata


def write_result(result: Product, path: Path, on_progress: Progress | None = None) -> None:
    shape, georeference = result.rejection.shape, result.metadata.get("georeference")
    tags = {_VERSION_TAG: FORMAT_VERSION, _METADATA_TAG: _to_json(result.metadata)}
    factors = overview_factors(shape)
    progress = _Steps(on_progress, extra=len(factors))
    dataset = create_tiff(
        path, shape, "float32", len(result.outputs), georeference, nodata=np.nan, interleave="band"
    )
    with filling(dataset) as put:
        dataset.descriptions = tuple(result.arrays())
        dataset.update_tags(**tags)
        # GDAL only lays the overviews out: it cannot reduce the three bands by different rules.
        dataset.build_overviews(factors)
        arrays = list(result.arrays().values())
        for_each_block(arrays, lambda window, *blocks: put(window, np.stack(blocks)), progress.set)
    check_complete(path)
    for level in range(len(factors)):
        _write_overview(path, level, progress.report)
        check_complete(path, level)
        progress.done += 1
    if not is_result_tiff(path):
        raise OSError("its metadata did not reach the disk")
    progress.report()


@dataclass
class _Steps:
    """Progress through the blocks, and then through `extra` steps."""

    on_progress: Progress | None
    extra: int
    done: int = 0
    blocks: int = 0

    def set(self, done: int, blocks: int) -> None:
        self.done, self.blocks = done, blocks
        self.report()

    def report(self) -> None:
        if self.on_progress is not None:
            self.on_progress(self.done, self.blocks + self.extra)


def _to_json(metadata: Metadata) -> str:
    try:
        return json.dumps(metadata)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The result's metadata cannot be saved ({error}). Keep only JSON values in it."
        ) from None


def _write_overview(path: Path, level: int, on_block: Callable[[], None]) -> None:
    finer = _open_level(Source(path, overview=level - 1 if level else None), {})
    with filling(open_dataset(path, "r+", overview_level=level)) as put:
        for window in windows(finer.rejection.shape, (2 * BLOCK, 2 * BLOCK)):
            halved = halve({name: array[window] for name, array in finer.arrays().items()})
            put(_half(window), np.stack(list(halved.values())))
            on_block()
    release(path)


def _half(window: Slices) -> Slices:
    rows, columns = (slice(span.start // 2, -(-span.stop // 2)) for span in window)
    return rows, columns


def write_measure(values: LazyArray, path: Path, georeference: Metadata | None) -> None:
    """One float32 band, with NaN for no-data and overviews that average what is not."""
    with tiff_sink(path, values.shape, "float32", 1, georeference, nodata=np.nan) as put:
        for_each_block([values], put)
    factors = overview_factors(values.shape)
    with closing(open_dataset(path, "r+")) as dataset:
        dataset.build_overviews(factors, Resampling.average)
    for level in range(len(factors)):
        check_complete(path, level)
