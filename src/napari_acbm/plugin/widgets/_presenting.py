"""From a lazy result to layers: the half that computes, and the half that touches the viewer."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from ...core._rejection import Rejection
from ...core._result import OUTPUTS, Result
from ...core._types import LazyArray
from ...core._windows import Slices
from ...tiling._runner import Progress, compute
from ..layers._arrays import is_large
from ..layers._pair import Pair
from ..layers._result_layers import results_in, show_result, warm_up
from ..layers._shown import ShownResult
from ..layers._tile_queue import TileQueue
from ._browser import Browser

# What made each result, so that the same step on the same layers updates it.
_origins: "WeakKeyDictionary[ShownResult, Hashable]" = WeakKeyDictionary()


def prepare(
    result: Result,
    report: Progress,
    *,
    pair: Pair | None = None,
    window: Slices | None = None,
) -> ShownResult:
    """Compute a small result, or set a large one up for browsing. Call it in a worker.

    With a window, only that is computed, as a trial. Its values are those of a whole run.
    """
    warm_up()
    given = result._sources[2] if len(result._sources) > 2 else None
    if is_large(result.rejection.shape):
        queue = TileQueue(result)
        try:
            if window is not None:
                queue.finish(report, window)
        except BaseException:
            queue.close()
            raise
        return ShownResult(queue.levels, pair=pair, given=given, queue=queue)
    computed = compute(result, report) if window is None else _trial(result, window, report)
    return ShownResult([computed], pair=pair, given=given)


def present(
    viewer: ViewerModel,
    widget: QWidget,
    shown: ShownResult,
    *,
    origin: Hashable,
    suffix: str = "",
    over: Layer | None = None,
) -> Iterator[None]:
    """Show a prepared result, in the layers of the last one that had the same origin."""
    earlier = next((each for each in results_in(viewer) if _origins.get(each) == origin), None)
    _origins[shown] = origin
    yield from show_result(viewer, shown, suffix=suffix, over=over, replacing=earlier)
    if shown.queue is not None:
        Browser(viewer, shown, shown.queue, widget)


def _trial(result: Result, window: Slices, report: Progress) -> Result:
    part = compute(replace(result, **{n: getattr(result, n)[window] for n in OUTPUTS}), report)
    arrays: dict[str, LazyArray] = {}
    for name, fill in zip(OUTPUTS, (np.nan, np.nan, Rejection.PENDING), strict=True):
        values = getattr(part, name)
        arrays[name] = np.full(result.rejection.shape, fill, values.dtype)
        arrays[name][window] = values
    return replace(part, **arrays)
