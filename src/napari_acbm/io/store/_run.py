"""Filling a store: what it lacks is computed, once its inputs are known to be unchanged."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from ...core._errors import InputError
from ...core._result import Result, is_lazy
from ...tiling._pool import active_client, run_on_cluster, run_on_threads
from ...tiling._runner import Index, Progress, Tiles
from .._checks import AnyPath
from ._job import OTHER_INPUTS, OtherSample, other_job
from ._record import Cell, Checksums
from ._store import Store

_log = logging.getLogger("napari_acbm")


class FailedTiles(InputError):
    """The run ended with tiles that could not be computed."""


def save_to_store(
    result: Result,
    path: AnyPath,
    *,
    overwrite: bool = False,
    on_progress: Progress | None = None,
) -> Store:
    """Compute what the store at `path` lacks, on the active dask cluster or else on threads.

    `on_progress(done, total)` may raise to cancel. Raises `FailedTiles` at the end of a run in
    which some tiles could not be computed.
    """
    store = _ready_store(path, result, overwrite)
    missing, total = store.missing(), len(store.indices())
    done = iter(range(total - len(missing), total + 1))

    def report(*_: object) -> None:
        if on_progress:
            on_progress(next(done), total)

    report()
    if missing:
        tiles = Tiles(result, store.tile_shape)
        task = partial(_run_tile, store, tiles, _checksums(store, result))
        _runner(result, store)(task, missing, report)
    if failures := store.failures():
        raise FailedTiles(
            f"{len(failures)} of {total} tiles are marked FAILED in {store.path}, the first at "
            f"{str(failures[0]).rstrip('.')}. Run again to retry only those."
        )
    return store


def _ready_store(path: AnyPath, result: Result, overwrite: bool) -> Store:
    try:
        store = Store.create(path, result, overwrite=overwrite)
    except OtherSample:
        store = Store.open(path)
        if not store.failed():
            raise
        # All that could be read is as it was, so the rest has been repaired. But the damage had
        # kept pixels out of the pair's model, and tiles of two models must not be mixed.
        _check_inputs(store, result)
        _log.warning("The repair changes the pair's model, so %s starts again.", store.path)
        return Store.create(path, result, overwrite=True)
    _check_inputs(store, result)
    return store


def _checksums(store: Store, result: Result) -> Checksums:
    search = result.geometry.disparity_range if result.geometry else (0, 0)
    return Checksums(store.record, result._sources, store.tile_shape, search)


def _check_inputs(store: Store, result: Result) -> None:
    if cells := store.record.listed("crc"):
        has_changed = _checksums(store, result).has_changed
        _runner(result, store)(has_changed, cells, partial(_refuse_if_changed, store))


def _runner(result: Result, store: Store) -> Any:
    client = active_client()
    if client is None or not is_lazy(result):
        return run_on_threads
    inputs = result.metadata.get("inputs", {}) if result._sources else {}
    paths = [Path(inputs[name]) for name in ("left", "right", "disparity") if inputs.get(name)]
    shared = [store.path, *(path for path in paths if path.is_absolute() and path.exists())]
    return partial(run_on_cluster, client=client, shared=shared)


def _run_tile(store: Store, tiles: Tiles, checksums: Checksums, index: Index) -> None:
    with store.changing(index):
        checksums.note_around(index)
    store.run_tile(tiles, index)


def _refuse_if_changed(store: Store, cell: Cell, changed: bool) -> None:
    if changed:
        row, column = (i * side for i, side in zip(cell[1:], store.tile_shape, strict=True))
        where = f"they differ in the tile at row {row}, column {column}"
        raise other_job(store.path, f"holds a result {OTHER_INPUTS}: {where}")
